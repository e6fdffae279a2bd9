import { cpSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { FEATURES, OPERATIONS } from "../../worker/features.ts";
import { expectToCompile } from "../support/compile.ts";
import { httpTopic } from "../support/http.ts";

test("a wrong call, or an entry that lacks a part, does not compile", () => expectToCompile("test/operations/types"));

test("no two operations have one name", () => {
  expect(FEATURES.flatMap(({ operations = [] }) => operations)).toHaveLength(OPERATIONS.size);
});

/** A copy of the Worker with the manual's sample feature. It lies inside the package, so that its imports resolve. */
function withSampleFeature() {
  const root = join(".wrangler", "sample-feature");
  const worker = join(root, "worker");
  rmSync(root, { recursive: true, force: true });
  cpSync("worker", worker, { recursive: true });
  for (const shared of ["src", "tsconfig.json"]) symlinkSync(resolve(shared), join(root, shared));
  const [, sample] = /```typescript\n(.*?)```/s.exec(readFileSync("docs/architecture.md", "utf8"));
  mkdirSync(join(worker, "features/bookmarks"));
  writeFileSync(join(worker, "features/bookmarks/index.ts"), sample);
  const list = readFileSync("worker/features.ts", "utf8").replace("  files,\n", "  files,\n  bookmarks,\n");
  writeFileSync(join(worker, "features.ts"), `import { bookmarks } from "./features/bookmarks/index.ts";\n${list}`);
  return worker;
}

test("the manual's sample feature is one folder and one entry in the list", async () => {
  const worker = withSampleFeature();
  expectToCompile(worker);
  await using server = await startServer({ worker: resolve(worker, "index.ts") });
  const topic = httpTopic(server);
  await topic.configure({ rateLimit: { limit: 2, per: "1h" }, socketsPerObject: 1 });
  using _first = await topic.socket();
  using onRelay = await topic.socket();
  expect(await topic.ok("PUT", "/bookmark", { note: "by route" })).toEqual({ saved: true });
  expect(await onRelay.call({ op: "bookmarks.save", note: "by frame" })).toMatchObject({ result: { saved: true } });
  expect((await topic.request("PUT", "/bookmark", { note: "too soon" })).body.code).toBe("rate_limited");
  expect(await server.sql(topic.name, "SELECT note FROM bookmarks")).toEqual([{ note: "by frame" }]);
});
