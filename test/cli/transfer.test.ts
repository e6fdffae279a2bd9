import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { expect, test } from "vitest";
import { httpTopic } from "../support/http.ts";
import { commandLine, linesOf, ndjson, numbered } from "./run.ts";

const secret = { TIDELOG_SECRET: "a secret of at least 32 characters" };
const cli = await commandLine({ vars: secret });
const { server, save, path } = cli;
const token = await server.token({ subject: "admin", admin: ["**"] });
const env = { TIDELOG_TOKEN: token };
const run = (args, input = "") => cli.run(args, { env, input });
const json = async (args, input = "") => (await cli.json(args, { env, input }))[0];
const fresh = () => httpTopic(server, undefined, token);
const textOf = (name) => readFile(path(name), "utf8");
const withoutOffsets = async (topic) => (await topic.readAll({ limit: 10_000 })).map(({ offset, ...event }) => event);
const stored = async (topic) =>
  (await fetch(`${server.url}/v1/stream/${topic.name}`, { headers: { authorization: `Bearer ${token}` } })).text();

test("a token from the command line has the rights asked for, and a refusal exits with 3", async () => {
  const made = await cli.run(["token", "ann", "--publish", "shop/*", "--expires-in", "5m"], { env: secret });
  const as = ["--token", made.out];
  expect((await run(["publish", "shop/a", "n", ...as])).code).toBe(0);
  expect(await httpTopic(server, "shop/a", token).readAll()).toMatchObject([{ authid: "ann" }]);
  expect(await run(["import", "shop/a", ...as], '{"type":"n"}')).toMatchObject({
    code: 3,
    err: expect.stringContaining("admin"),
  });
  expect((await cli.run(["topics"])).code).toBe(3);
  expect(await cli.run(["token", "ann", "--admin", "**"])).toMatchObject({
    code: 2,
    err: expect.stringContaining("TIDELOG_SECRET"),
  });
});

test("an export of 100,000 events, imported by a run that is killed and one that resumes, reads back equal", async () => {
  const [source, copy] = [fresh(), fresh()];
  for (let from = 0; from < 100_000; from += 10_000) {
    await source.publish(
      numbered(10_000, from).map(({ data: n }) => ({
        type: `t.${n % 7}`,
        partitionkey: `k${n % 99}`,
        data: { n, text: "é😀" },
      })),
    );
  }
  expect(await json(["export", source.name, "big.ndjson"])).toMatchObject({ events: 100_000 });

  const killed = cli.start(["import", copy.name], env);
  killed.child.stdin.write((await textOf("big.ndjson")).slice(0, 1_000_000));
  await expect.poll(async () => (await copy.request("GET")).body.events).toBeGreaterThan(1000);
  killed.child.kill("SIGKILL");
  await killed.ended;
  const tally = await json(["import", copy.name, "big.ndjson"]);
  expect(tally.duplicates).toBeGreaterThan(1000);
  expect(tally.stored + tally.duplicates).toBe(100_000);

  const [before, after] = [await withoutOffsets(source), await withoutOffsets(copy)];
  expect(after).toHaveLength(100_000);
  expect(after.findIndex((event, at) => !isDeepStrictEqual(event, before[at]))).toBe(-1);
}, 600_000);

test("long numbers, bytes, repeated ids, the largest event and messages that are not events survive a pipe", async () => {
  const [source, copy] = [fresh(), fresh()];
  const data = '{"big":18446744073709551615,"exact":1.10,"twice":1,"twice":2,"escaped":"\\u00e9"}';
  await source.configure({ deduplicationWindow: 0 });
  await source.publish(`{"type":"a","id":"same","data":${data}}`);
  await source.publish({ type: "message", id: "same", data_base64: "AP8=", tidelog: "end" });
  await source.publish({ type: "a", data: "x".repeat(524_288 - '{"type":"a","data":""}'.length) });
  const messages = '[{"type":"no specversion"},[1,2],null,{"tidelog":"end"},9007199254740993]';
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  await fetch(`${server.url}/v1/stream/${source.name}`, { method: "POST", body: messages, headers });

  const { out } = await run(["export", source.name]);
  expect(await json(["import", copy.name], out)).toMatchObject({ stored: 8 });
  const text = await stored(copy);
  expect(JSON.parse(text)).toEqual(JSON.parse(await stored(source)));
  expect(text).toContain(data);
  expect(text).toContain("9007199254740993");
});

test("an export that was cut short is refused, resumes from its last whole line, and later adds what is new", async () => {
  const [source, copy] = [fresh(), fresh()];
  await source.publish([...numbered(10), { type: "other" }]);
  await json(["export", source.name, "cut.ndjson", "--type", "n"]);
  const whole = await textOf("cut.ndjson");
  const cutAt = whole.indexOf('"data":6');
  await save("cut.ndjson", whole.slice(0, whole.lastIndexOf("\n", cutAt) + 1));
  expect(await run(["import", copy.name, "cut.ndjson"])).toMatchObject({
    code: 1,
    err: expect.stringContaining("cut short after 6"),
  });
  expect(await copy.readAll()).toEqual([]);

  await save("cut.ndjson", whole.slice(0, cutAt));
  expect(await json(["export", source.name, "cut.ndjson", "--resume"])).toMatchObject({ events: 10, added: 4 });
  expect(await textOf("cut.ndjson")).toBe(whole);
  await json(["import", copy.name, "cut.ndjson"]);

  await source.publish([{ type: "other" }, ...numbered(2, 10)]);
  expect(await json(["export", source.name, "cut.ndjson", "--resume"])).toMatchObject({ events: 12, added: 2 });
  expect(await json(["import", copy.name, "cut.ndjson"])).toMatchObject({ stored: 2, duplicates: 10 });
  expect(await copy.readAll()).toMatchObject(numbered(12));
});

test("export spoils no file that is not its own", async () => {
  const [one, other] = [fresh(), fresh()];
  for (const topic of [one, other]) await topic.publish(numbered(1));
  await json(["export", other.name, "other.ndjson"]);
  const files = { "notes.txt": "no line end", "other.ndjson": await textOf("other.ndjson") };
  await save("notes.txt", files["notes.txt"]);
  for (const args of [["notes.txt"], ["notes.txt", "--resume"], ["other.ndjson", "--resume"]]) {
    expect((await run(["export", one.name, ...args])).code).toBe(2);
    expect(await textOf(args[0])).toBe(files[args[0]]);
  }
});

test("a plain file is imported once however it is saved, unless told otherwise; another file is not taken for it", async () => {
  const topic = fresh();
  const text = ndjson(numbered(3));
  expect(await json(["import", topic.name, await save("a.json", text)])).toMatchObject({ stored: 3 });
  await save("b.json", Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n\r\n")}`, "utf16le"));
  expect(await json(["import", topic.name, "b.json"])).toMatchObject({ stored: 0, duplicates: 3 });
  expect(await json(["import", topic.name, "b.json", "--again"])).toMatchObject({ stored: 3 });
  expect(await json(["import", topic.name, await save("c.json", ndjson(numbered(2)))])).toMatchObject({ stored: 2 });
  expect((await topic.readAll()).map(({ type, data }) => type + data).join()).toBe("n0,n1,n2,n0,n1,n2,n0,n1");
});

test("a partitioned topic is copied whole and once, with each key in order", async () => {
  const [source, copy] = [fresh(), fresh()];
  await source.configure({ partitions: 3 });
  await copy.configure({ partitions: 2 });
  const keyed = (events) => events.map((event) => ({ ...event, partitionkey: `k${event.data % 5}` }));
  await source.publish([...keyed(numbered(1500)), ...numbered(1, -1)]);
  await json(["export", source.name, "parts.ndjson"]);
  await json(["import", copy.name, "parts.ndjson"]);
  await source.publish(keyed(numbered(20, 1500)));
  await json(["export", source.name, "parts.ndjson", "--resume"]);
  expect(await json(["import", copy.name, "parts.ndjson"])).toMatchObject({ stored: 20, duplicates: 1501 });
  const byKey = async (topic) => Object.groupBy(await withoutOffsets(topic), (event) => event.partitionkey);
  expect(await byKey(copy)).toEqual(await byKey(source));
});

const FIXTURE = join(import.meta.dirname, "../fixtures/export-1.ndjson");

test("an export in format 1 still imports", async () => {
  const topic = fresh();
  await json(["import", topic.name, FIXTURE]);
  const text = await stored(topic);
  const common = { specversion: "1.0", source: "/shop/orders", authid: "ann", time: expect.stringMatching(/^2026-/) };
  expect(JSON.parse(text)).toEqual([
    { ...common, id: "o-1", type: "order.placed", partitionkey: "a", data: { name: "Zoë", total: 12.5, ref: 2 ** 64 } },
    { ...common, id: "o-2", type: "order.signed", causationid: "o-1", data_base64: "AP8=" },
    { note: "not an event" },
  ]);
  expect(text).toContain('"total":12.50,"ref":18446744073709551615');
});

test("an export of a newer format, with a line missing or with none at all is refused whole", async () => {
  const topic = fresh();
  const text = await readFile(FIXTURE, "utf8");
  for (const [content, message] of [
    [text.replace('"version":1', '"version":2'), "line 1: This export has format 2, and this release reads up to 1"],
    [linesOf(text).toSpliced(2, 1).join("\n"), "line 4: The export had 3 events before this line, and the file has 2"],
    ["", "changed.ndjson is empty"],
  ]) {
    const result = await run(["import", topic.name, await save("changed.ndjson", content)]);
    expect(result).toMatchObject({ code: 1, err: expect.stringContaining(message) });
  }
  expect(await topic.readAll()).toEqual([]);
});
