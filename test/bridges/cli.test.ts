import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { httpTopic } from "../support/http.ts";
import { startCli } from "./support/crossing.ts";
import { fixture } from "./support/fixture.ts";

const world = fixture();
const ENTRY = new URL("../../src/node/bridge/index.ts", import.meta.url).href;

async function run(source, args = [], encoding = "utf8") {
  const folder = await mkdtemp(join(tmpdir(), "tidelog-config-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  const path = join(folder, "my config.mjs");
  await writeFile(path, `import { bridge, topicSink, topicSource } from "${ENTRY}";\n${source}`, encoding);
  return startCli([path, "--url", world.server.url, ...args]);
}

test("it runs a config, answers for health and lag, logs dead letters, and stops in good order", async () => {
  const cli = await run(
    `export default ({ client, onClose }) => {
      setInterval(() => {}, 1000);
      onClose(() => console.log("drivers closed"));
      const map = (event) => { if (event.type === "bad") throw new Error("no \\x1b[2J"); return event; };
      const from = topicSource(client.topic("a"), { group: "copy" });
      return [bridge({ name: "copy", from, to: topicSink(client.topic("b")), map, retry: { maxDelay: 200 } })];
    };`,
    ["--port=0"],
  );
  await expect.poll(cli.output).toContain("Health is at");
  async function health() {
    const response = await fetch(/http\S+\/health/.exec(cli.output())[0]);
    return { status: response.status, ...(await response.json()) };
  }
  await httpTopic(world.server, "a").publish([{ type: "good" }, { type: "bad" }]);
  await expect
    .poll(health)
    .toMatchObject({ status: 200, bridges: [{ name: "copy", passed: 1, deadLetters: 1, lag: 0 }] });
  expect(await httpTopic(world.server, "b").readAll()).toMatchObject([{ type: "good" }]);

  await world.server.kill();
  await expect.poll(health).toMatchObject({ status: 503, ok: false, bridges: [{ state: "failing" }] });
  await world.server.restart();
  await expect.poll(health).toMatchObject({ status: 200 });

  expect(await cli.stop("SIGTERM")).toBe(0);
  expect(cli.output()).toContain("copy: set aside a message: no \\u001b[2J");
  expect(cli.output()).toMatch(/drivers closed\ncopy: stopped; 1 passed on, 0 skipped, 1 set aside/);
});

test.each([
  ["export default [];", 2, "must be a function"],
  ["export default () => [{}];", 2, "must return a list"],
  ["export default ({ client }) => [bridge({ from: client.topic('a') })];", 2, "from must be a source"],
  ["throw new Error('no driver');", 1, "did not load: no driver"],
])("the config %s is refused", async (source, code, message) => {
  const cli = await run(source);
  expect([await cli.exited, cli.output()]).toEqual([code, expect.stringContaining(message)]);
});

test("a config that is not there is named", async () => {
  const cli = startCli(["nowhere.js"]);
  expect([await cli.exited, cli.output()]).toEqual([4, expect.stringContaining('no file "nowhere.js"')]);
});

test.each(["latin1", "utf16le"])("a config that is saved as %s is refused, and not misread", async (encoding) => {
  const cli = await run("export default () => { throw new Error('Zoë'); };", [], encoding);
  expect([await cli.exited, cli.output()]).toEqual([2, expect.stringContaining("is not UTF-8")]);
});
