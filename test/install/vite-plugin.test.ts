// The package under Cloudflare's Vite plugin, which runs the Worker's module again after an edit and keeps its objects.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { httpTopic } from "../support/http.ts";
import { freshClone, newFolder } from "./folder.ts";
import { sampleOf } from "./samples.ts";

const { node, wrangler } = JSON.parse(readFileSync("package.json", "utf8")).devDependencies;

const CONFIG = `
  import { cloudflare } from "@cloudflare/vite-plugin";
  export default { plugins: [cloudflare({ inspectorPort: false })] };
`;

/** Each edit changes what a consumer, a rule and a presence hook say. The first version has no presence hooks. */
const workerAt = (edit) => `
  import { createWorker, publish } from "tidelog/worker";
  export { TidelogDirectory, TidelogRelay, TidelogTopic } from "tidelog/worker";
  const tidelog = createWorker({
    basePath: "/realtime",
    rules: { room: { accept: (event) => void (event.data = "rule ${edit}") } },
    consumers: [{ topic: "room", group: "g", types: "said", handler: (_, { env }) => publish(env, "room", "t", "handler ${edit}") }],
    presence: ${edit} > 1 ? { room: { join: (_, { env }) => publish(env, "room", "t", "join ${edit}") } } : {},
  });
  export default { fetch: (request, ...rest) => request.url.endsWith("/edit") ? new Response("${edit}") : tidelog.fetch(request, ...rest) };
`;

test("an edited handler, rule or hook takes effect at once in a topic that is awake", async () => {
  await using clone = await freshClone();
  await using project = await newFolder();
  await project.write({
    "package.json": JSON.stringify({
      type: "module",
      devDependencies: { node, wrangler, vite: "*", "@cloudflare/vite-plugin": "*" },
      allowScripts: { node: true, esbuild: true, workerd: true },
    }),
    "vite.config.js": CONFIG,
    "wrangler.toml": sampleOf("docs/deploy.md", "toml"),
    ".dev.vars": "TIDELOG_AUTH=open",
    "src/index.ts": workerAt(1),
  });
  const tarball = (await clone.run("npm", "pack", "-s")).trim().split("\n").at(-1);
  await project.run("npm", "install", `${clone.path}/${tarball}`);
  await using site = await project.serve("npm", "exec", "--no", "--", "vite", "--host", "127.0.0.1", "--port", "0");
  const room = httpTopic({ url: `${site.url}/realtime` }, "room");
  using socket = await room.socket();
  await socket.call({ op: "listen" });
  const heard = () => socket.events().map(({ data }) => data);

  for (const edit of [1, 2, 3]) {
    if (edit > 1) await project.write({ "src/index.ts": workerAt(edit) });
    await expect.poll(async () => (await fetch(`${site.url}/edit`)).text()).toBe(`${edit}`);
    await socket.call({ op: "publish", producer: "p", seq: edit }, [{ type: "said" }]);
    await expect.poll(() => heard().slice(-2)).toEqual([`rule ${edit}`, `handler ${edit}`]);
    if (edit === 1) continue;
    await socket.call({ op: "presence.join", id: `m${edit}`, ttl: 600_000 }, [{}]);
    await expect.poll(() => heard().at(-1)).toBe(`join ${edit}`);
  }
});
