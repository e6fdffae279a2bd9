// The package in a project of the user's own, built from the samples in the docs.
import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { launchBrowser } from "../support/browser.ts";
import { freshClone, newFolder } from "./folder.ts";
import { README_URL, sampleOf } from "./samples.ts";

const { devDependencies, exports } = JSON.parse(readFileSync("package.json", "utf8"));
const TOOLS = ["node", "wrangler", "typescript", "@cloudflare/workers-types", "react", "ai", "@opentelemetry/api"];
const ENTRIES = Object.keys(exports).filter((path) => exports[path].types && path !== "./worker");

const IN_NODE = `
  import { connect } from "tidelog";
  for (const entry of ${JSON.stringify(ENTRIES)}) await import("tidelog" + entry.slice(1));
  const client = connect({ url: process.argv[2] });
  const seen = [];
  const subscription = client.topic("orders").subscribe({ from: "start" });
  subscription.on("order.*", ({ data }) => seen.push(data.id) === 2 && client.close());
  await client.topic("orders").publish("order.placed", { id: "from node", total: 1 });
  await fetch(process.argv[2] + "/checkout", { method: "POST", body: '{"id":"from the binding","total":2}' });
  process.on("exit", () => console.log(JSON.stringify(seen)));
`;

let clone;
beforeAll(async () => {
  clone = await freshClone();
});
afterAll(() => clone?.[Symbol.asyncDispose]());

const SOURCES = {
  "a git URL": async () => `git+file://${clone.path}`,
  "npm pack": async () => `${clone.path}/${(await clone.run("npm", "pack", "-s")).trim().split("\n").at(-1)}`,
};

test.each(Object.keys(SOURCES))("installed from %s, it serves a Worker, Node and a Vite app", async (source) => {
  await using project = await newFolder();
  const tools = { ...Object.fromEntries(TOOLS.map((name) => [name, devDependencies[name]])), vite: "*" };
  const allowScripts = { node: true, esbuild: true, workerd: true };
  await project.write({
    "package.json": JSON.stringify({ type: "module", devDependencies: tools, allowScripts }),
    "src/index.ts": sampleOf("docs/deploy.md", "ts"),
    "wrangler.toml": sampleOf("docs/deploy.md", "toml"),
    "in-node.js": IN_NODE,
  });
  await project.run("npm", "install", await SOURCES[source]());
  const npx = (...command) => ["npm", "exec", "--no", "--", ...command];

  await using worker = await project.serve(...npx("wrangler", "dev", "--port", "0", "--var", "TIDELOG_AUTH:open"));
  expect(await project.run(...npx("node", "in-node.js", worker.url))).toBe('["from node","from the binding"]\n');
  expect(await project.run(...npx("tidelog", "topics", "--url", worker.url))).toContain("orders");

  await project.write({
    "index.html": '<!doctype html><script type="module" src="/main.ts"></script>',
    "main.ts": sampleOf("README.md", "ts").replace(README_URL, worker.url),
  });
  const tsc = npx("tsc", "--noEmit", "--strict", "--module", "preserve", "--target", "esnext");
  await project.run(...tsc, "main.ts");
  await project.run(...tsc, "--lib", "es2022", "--types", "@cloudflare/workers-types", "src/index.ts");
  await project.run(...npx("vite", "build"));
  await using site = await project.serve(...npx("vite", "preview", "--host", "127.0.0.1", "--port", "0"));
  await using browser = await launchBrowser();
  const page = await browser.newPage();
  const logged = [];
  page.on("console", (message) => logged.push(message.text()));
  await page.goto(site.url);
  await expect.poll(() => logged).toEqual(expect.arrayContaining(["order from node", "order a", "revenue 8"]));
});
