import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { COMMANDS } from "../../src/node/cli/commands.ts";
import { httpTopic } from "../support/http.ts";
import { commandLine, linesOf, ndjson, numbered } from "./run.ts";

const { server, start, run, json, save, path } = await commandLine();
const dataOf = async (topic) => (await topic.readAll()).map(({ data }) => data);

test("the help names each command and option, and wrong usage exits with 2", async () => {
  const help = await run(["--help"]);
  for (const name of Object.keys(COMMANDS)) expect(help.out).toContain(`\n  ${name} `);
  expect(await run(["tail", "-h"])).toMatchObject({ code: 0, out: expect.stringMatching(/--from <place>.*--json/s) });
  for (const [args, message] of [
    [["constructor"], 'There is no command "constructor"'],
    [["tail"], "Expected: tidelog tail <topic>"],
    [["tail", "a", "--form", "start"], "--form"],
    [["tail", "a", "--from", "01/02/2030"], "a time such as"],
    [["publish", "a", "b", "{id: 1}"], "The data must be JSON"],
    [["publish", "a", "--key", "k"], "--key cannot be given"],
  ]) {
    expect(await run(args)).toMatchObject({ code: 2, out: "", err: expect.stringContaining(message) });
  }
});

test("publish takes an event as arguments, and keeps its numbers as written", async () => {
  const topic = httpTopic(server);
  const data = '{"id":12345678901234567890,"price":0.10}';
  const args = ["publish", topic.name, "order.placed", data, "--id", "o1", "--key", "k", "--attribute", "region=a=b"];
  const [first] = await json(args);
  expect(await json(args)).toEqual([{ id: "o1", offset: first.offset, duplicate: true }]);
  const { out } = await run(["tail", topic.name, "--no-follow", "--json"]);
  expect(out).toContain(`"data":${data}`);
  expect(JSON.parse(out)).toMatchObject({ offset: first.offset, id: "o1", partitionkey: "k", region: "a=b" });
});

test.each([-3, 3])(
  "publish counts a delay on the server's clock, when this machine's is %i hours out",
  async (hours) => {
    const topic = httpTopic(server);
    const clock = await save("clock.cjs", `const { now } = Date; Date.now = () => now() + ${hours} * 3_600_000;`);
    const before = Date.now();
    await json(["publish", topic.name, "reminder", "--delay", "1h"], { env: { NODE_OPTIONS: `--require ./${clock}` } });
    const [{ deliverAt }] = (await topic.ok("GET", "/scheduled")).scheduled;
    expect(Date.parse(deliverAt) - 3_600_000).toSatisfy((at) => at >= before && at <= Date.now());
  },
);

test("publish checks a file before it sends any of it", async () => {
  const topic = httpTopic(server);
  const good = ndjson(numbered(2500));
  const failed = await run(["publish", topic.name, "-f", await save("bad.ndjson", `${good}\n{"data":1}\n`)]);
  expect(failed).toMatchObject({ code: 1, err: "tidelog: bad.ndjson, line 2502: An event needs a type\n" });
  expect(await dataOf(topic)).toEqual([]);
  const [tally] = await json(["publish", topic.name, "-f", await save("good.ndjson", good)]);
  expect(tally).toMatchObject({ stored: 2500, offset: (await topic.info()).tail });
  expect(await dataOf(topic)).toEqual(numbered(2500).map(({ data }) => data));
});

test("publish sends standard input as it arrives, and says how far it got at a bad line", async () => {
  const topic = httpTopic(server);
  const { child, ended } = start(["publish", topic.name, "reading", "-f", "-"]);
  child.stdin.write('{"n":1}\n');
  await expect.poll(() => dataOf(topic)).toEqual([{ n: 1 }]);
  child.stdin.write("2\nthree\n4\n");
  expect(await ended).toMatchObject({
    code: 1,
    err: expect.stringMatching(/2 events stored.*standard input, line 3/s),
  });
  expect(await dataOf(topic)).toEqual([{ n: 1 }, 2]);
});

test("an event that the topic refuses is named and kept aside, and a rate limit only slows the rest", async () => {
  const topic = httpTopic(server);
  await topic.configure({ rateLimit: { limit: 4, per: "200ms" } });
  const refused = { type: "n", partitionkey: "k", expectedversion: 0 };
  const input = ndjson([...numbered(5), refused, ...numbered(5, 5)]);
  const { code, out, err } = await run(["publish", topic.name, "--rejects", "rejects.ndjson"], { input });
  expect({ code, out }).toEqual({ code: 1, out: "10 events stored, 1 refused\n" });
  expect(err).toContain("standard input, line 6: expectedVersion needs");
  const again = await run(["publish", topic.name, "--rejects", "rejects.ndjson"], { input });
  expect(again).toMatchObject({ code: 2, err: expect.stringContaining("name a new file") });
  expect(await readFile(path("rejects.ndjson"), "utf8")).toBe(ndjson([refused]));
  expect(await dataOf(topic)).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
});

test("tail --last starts with the last events that pass its filters", async () => {
  const topic = httpTopic(server);
  await topic.publish([...numbered(9), { type: "other" }]);
  const last = async (...args) => (await json(["tail", topic.name, "--no-follow", ...args])).map(({ data }) => data);
  expect(await last("--last", "3", "--type", "n")).toEqual([6, 7, 8]);
  expect(await last("--last", "50")).toHaveLength(10);
  const both = await run(["tail", topic.name, "--last", "1", "--from", "start"]);
  expect(both).toMatchObject({ code: 2, err: expect.stringContaining("not both") });
});

test("tail follows through a crash of the server and a new topic of the same name, until it is interrupted", async () => {
  const topic = httpTopic(server);
  await topic.publish(numbered(1));
  const { child, seen, ended } = start(["tail", topic.name, "--type", "n", "--json"]);
  const heard = () => linesOf(seen.out).map((line) => JSON.parse(line).data);
  await expect.poll(() => seen.err).toContain("Waiting");
  await topic.publish([{ type: "other" }, ...numbered(1, 1)]);
  await server.restart();
  await topic.publish(numbered(1, 2));
  await expect.poll(heard).toEqual([1, 2]);
  await topic.ok("DELETE");
  await topic.publish(numbered(1, 3));
  await expect.poll(heard).toEqual([1, 2, 3]);
  child.kill("SIGINT");
  expect(await ended).toMatchObject({ code: 0, err: expect.stringContaining("Events are missing here") });
});

test("tail stops at its limit, and quietly when its reader leaves", async () => {
  const topic = httpTopic(server);
  await topic.publish(numbered(5000));
  expect((await json(["tail", topic.name, "--from", "1h", "-n", "2"])).map(({ data }) => data)).toEqual([0, 1]);
  const { child, ended } = start(["tail", topic.name, "--from", "start", "--json", "-q"]);
  child.stdout.destroy();
  expect(await ended).toMatchObject({ code: 0, err: "" });
});

test("control characters in an event reach the terminal as text", async () => {
  const topic = httpTopic(server);
  const nasty = "\x1b[2J\x9b\u202e\n\x7f";
  await topic.publish({ type: nasty, partitionkey: nasty, data: nasty });
  const [plain, asJson] = await Promise.all(
    [[], ["--json"]].map((more) => run(["tail", topic.name, "--no-follow", ...more])),
  );
  for (const { out } of [plain, asJson]) expect(out).toMatch(/^[ -~]+\n$/);
  expect(JSON.parse(asJson.out)).toMatchObject({ type: nasty, data: nasty });
});

test("topics configures, lists and, once told to, deletes", async () => {
  const topic = httpTopic(server, "shop/orders");
  const [info] = await json(["topics", topic.name, "set", '{"retention":{"age":"7d"}}']);
  expect(info.settings).toEqual({ retention: { age: "7d" } });
  await topic.publish(numbered(1200));
  await expect
    .poll(async () => (await (await fetch(`${server.url}/v1/topics?prefix=shop/`)).json()).topics)
    .toHaveLength(1);
  const { out } = await run(["topics", "--prefix", "shop/", "--refresh"]);
  expect(linesOf(out)).toEqual([
    expect.stringMatching(/^TOPIC +EVENTS +SIZE/),
    expect.stringMatching(/^shop\/orders +1,200 +[\d.]+ kB/),
  ]);

  expect(await run(["topics", topic.name, "delete"])).toMatchObject({ code: 2, err: expect.stringContaining("--yes") });
  expect(await json(["topics", topic.name, "delete", "--yes"])).toEqual([{ deleted: topic.name }]);
  const missing = await run(["topics", topic.name, "--json"]);
  expect([missing.code, JSON.parse(missing.err).error.code]).toEqual([4, "not_found"]);
});

test("a server that is down exits with 5", async () => {
  await server.kill();
  expect(await run(["publish", "a", "b"])).toMatchObject({ code: 5, err: expect.stringContaining(server.url) });
  await server.restart();
});

test("revoke ends a subject's access to a topic or to all, lists that, and undoes it", async () => {
  const topic = httpTopic(server);
  await topic.configure({});
  for (const where of [["--topic", topic.name], []]) {
    const [info] = await json(["revoke", "bob & co", "--keep-for", "1h", ...where]);
    expect(info).toEqual({ subject: "bob & co", revokedAt: expect.any(String), keptUntil: expect.any(String) });
    if (where.length > 0) expect(await topic.ok("GET", "/revocations")).toEqual({ revocations: [info] });
    expect((await run(["revoke", "--list", ...where])).out).toContain(info.revokedAt);
    await json(["revoke", "bob & co", "--undo", ...where]);
    expect(await json(["revoke", "--list", ...where])).toEqual([]);
  }
  const wrong = await run(["revoke", "bob", "--drop-scheduled"]);
  expect(wrong).toMatchObject({ code: 2, err: expect.stringContaining("needs --topic") });
});

test("erase takes one thing to erase, and asks first", async () => {
  const topic = httpTopic(server);
  const [offset] = await topic.publish(numbered(4).map((event, at) => ({ ...event, partitionkey: `k${at % 2}` })));
  for (const vague of [["-y"], ["--key", "k1"], ["--key", "k1", "--offset", offset, "-y"]]) {
    expect((await run(["erase", topic.name, ...vague])).code).toBe(2);
  }
  expect(await json(["erase", topic.name, "--key", "k1", "-y"])).toMatchObject([{ erased: 2, complete: true }]);
  expect((await run(["erase", topic.name, "--offset", offset, "-y"])).out).toBe(`Erased 1 event from ${topic.name}\n`);
  expect(await topic.readAll()).toMatchObject([{ data: 2 }]);
});
