import { execFile } from "node:child_process";
import { expect, test } from "vitest";

test("hooks, tracing and the recorder keep a topic's types", async () => {
  const tsc = ["node_modules/typescript/bin/tsc", "-p", "test/react/types"];
  const complaints = await new Promise((done) => execFile(process.execPath, tsc, (error, out) => done(out || error)));
  expect(complaints).toBeNull();
});
