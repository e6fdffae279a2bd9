// A backup has all that a topic has, as of one moment.

import { globSync, readFileSync } from "node:fs";
import { afterAll, expect, test } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { TABLES } from "../../worker/features.ts";
import { KERNEL_TABLES } from "../../worker/kernel/index.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, numbered, streamOf } from "../worker/serve.ts";
import { backUp, beginBackup, restore, SERVER, shop, trimmedAccount } from "./fixture.ts";

const [server, other] = await Promise.all([startServer(SERVER), startServer(SERVER)]);
afterAll(() => Promise.all([server.close(), other.close()]));

const SETS = [...KERNEL_TABLES, ...TABLES];
/** What a `dump` hook leaves out on purpose: the search index is built again, and the others are not the topic's data. */
const LEFT_OUT = /^(search($|_)|members$|stored_pages$)/;
const bulky = (count, from = 0) => numbered(count, from).map((event) => ({ ...event, filler: "x".repeat(1000) }));

async function tablesIn(name) {
  const rows = await server.sql(name, "SELECT name FROM sqlite_master WHERE type = 'table'");
  return rows.map((row) => row.name).filter((table) => !/^(_|sqlite_|versions$)/.test(table));
}

test("every table of every feature is in a backup, or is left out by a hook", async () => {
  const sources = globSync("worker/**/*.ts", { exclude: ["worker/scale/directory/**", "worker/kernel/backup/**"] });
  const code = sources.map((path) => readFileSync(path, "utf8").replace(/\/\/.*/g, "")).join();
  const made = Array.from(
    code.matchAll(/CREATE (?:VIRTUAL )?TABLE (?!IF NOT EXISTS versions)(\w+)/g),
    ([, name]) => name,
  );

  const topic = httpTopic(server);
  await topic.publish(numbered(1));
  const opened = (await server.sql(topic.name, "SELECT name FROM versions")).map(({ name }) => name);
  for (const { name, migrations } of SETS.filter(({ name }) => !opened.includes(name))) {
    for (const migration of migrations) await server.sql(topic.name, migration);
    await server.sql(topic.name, "INSERT INTO versions VALUES (?, ?)", name, migrations.length);
  }
  await server.evict(topic.name);
  const tables = await tablesIn(topic.name);
  expect(made.filter((name) => !tables.includes(name))).toEqual([]);

  const { info, rest } = await beginBackup(topic);
  const isRefused = async (table) =>
    (await topic.request("POST", `/backups/${info.id}/pages`, { after: { part: 0, table } })).status !== 200;
  const uncovered = [];
  for (const table of tables) if (await isRefused(table)) uncovered.push(table);
  expect(uncovered).toEqual(tables.filter((table) => LEFT_OUT.test(table)));
  await restore(httpTopic(other, topic.name), await rest());
  expect(await tablesIn(topic.name)).toEqual(tables);
});

test("another server gets events, settings, schemas, groups, schedules, ids, producers, erasures and revocations", async () => {
  const source = httpTopic(server);
  await source.configure({ keyed: true, search: { fields: ["text"] } });
  await source.ok("PUT", "/schemas/count", { schema: { type: "integer" } });
  const note = (id) => ({ type: "note", id, key: id, data: { text: `about ${id} 😀`, big: 1 } });
  const offsets = await source.publish(["a", "b", "c", "gone"].map(note));
  await source.ok("POST", "/erasures", { key: "gone" });
  await source.publish({ type: "later", id: "later", deliverat: "2999-01-01T00:00:00Z" });
  const frame = '{"op":"publish","producer":"p","seq":1}\n{"type":"count","data":9007199254740993}';
  const [sent] = (await source.ok("POST", "/frames", frame)).outcomes;
  await source.ok("PUT", "/groups/work", { types: ["note"], record: true });
  for (const ack of [{}, { outcome: "reject", error: "No such address" }]) {
    const { deliveries } = await source.ok("POST", "/groups/work/pull", {});
    await source.ok("POST", "/groups/work/ack", { acks: [{ ...ack, lease: deliveries[0].lease }] });
  }
  await source.ok("POST", "/revocations", { subject: "mallory" });
  const since = (await server.sql(source.name, "SELECT max(time) AS time FROM log"))[0].time;

  const copy = httpTopic(other, source.name);
  await restore(copy, await backUp(source));

  const paths = ["/schemas", "/scheduled", "/revocations", "/groups/work/dead-letters", "/history?key=b"];
  for (const path of paths) {
    const added = path.startsWith("/history") && { edition: expect.any(Number) };
    expect(await copy.ok("GET", path), path).toEqual({ ...(await source.ok("GET", path)), ...added });
  }
  expect(await copy.readAll()).toEqual(await source.readAll());
  expect((await copy.request("GET", "/events")).text).toContain("9007199254740993");
  expect(await copy.readAll({ since: new Date(since).toISOString() })).toMatchObject([{ type: "count" }]);
  expect((await copy.read()).erased).toEqual([offsets[3]]);
  const { settings, events, bytes, createdAt } = await source.info();
  expect(await copy.info()).toMatchObject({ settings, events, bytes, createdAt });
  const { oldestPendingAge, ...group } = await source.ok("GET", "/groups/work");
  expect(await copy.ok("GET", "/groups/work")).toMatchObject(group);
  await expect.poll(async () => (await copy.ok("GET", "/search?q=about")).hits.length).toBe(3);

  expect(await copy.publish(note("a"))).toEqual([offsets[0]]);
  expect((await copy.ok("POST", "/frames", frame)).outcomes).toEqual([{ ...sent, duplicate: true }]);
  expectProblem(await copy.request("POST", "/events", { type: "count", data: "x" }), 422, "schema_violation");
  const { deliveries } = await copy.ok("POST", "/groups/work/pull", { max: 10 });
  expect(deliveries.map(({ event }) => event.id)).toEqual(["c"]);
});

test("an account and a state that retention has trimmed load as they did", async () => {
  const [account, sums] = [httpTopic(server), httpTopic(server, "sums/a")];
  await trimmedAccount(account);
  await sums.configure({ retention: { count: 2 } });
  for (const batch of [numbered(5000), numbered(3, 1)]) await sums.publish(batch);
  const [accountCopy, sumsCopy] = [httpTopic(other, account.name), httpTopic(other, sums.name)];
  await restore(accountCopy, await backUp(account));
  await restore(sumsCopy, await backUp(sums));
  const history = await accountCopy.ok("GET", "/history?key=ann&snapshot=balance");
  expect(history).toMatchObject({ version: 12, snapshot: { state: 1200 } });
  await sumsCopy.publish(numbered(1, 10));
  expect((await sumsCopy.ok("GET", "/state")).state).toEqual((await sums.ok("GET", "/state")).state + 10);
});

test("a finished saga and an acked job do not run again, and new ones do", async () => {
  const { topic, order, done } = shop(server);
  await order(1);
  const backup = await backUp(topic);
  await topic.ok("DELETE");
  await restore(topic, backup);
  await order(2);
  expect(await done()).toEqual(["charged 1", "charged 2", "mailed 1", "mailed 2"]);
  const elsewhere = shop(other, topic.name);
  await restore(elsewhere.topic, backup);
  await elsewhere.order(3);
  expect(await elsewhere.done()).toEqual(["charged 3", "mailed 3"]);
  expect((await elsewhere.topic.ok("GET", "/sagas")).sagas).toHaveLength(2);
});

test("a scheduled event falls due in the restored topic, though nobody calls it", async () => {
  const source = httpTopic(server);
  await source.publish({ type: "soon", deliverat: new Date(Date.now() + 700).toISOString() });
  const copy = httpTopic(other, source.name);
  await restore(copy, await backUp(source));
  await expect.poll(() => other.sql(copy.name, "SELECT count FROM log")).toEqual([{ count: 1 }]);
});

test("every table is as it was when the backup began, whatever changes, through a hibernation and a crash", async () => {
  const topic = httpTopic(server);
  await topic.configure({ keyed: true });
  const keyed = (from) =>
    bulky(1500, from).map((event) => ({ ...event, id: `${event.data}`, key: `k${event.data % 9}` }));
  for (const from of [0, 1500]) await topic.publish(keyed(from));
  await topic.ok("PUT", "/groups/work", {});
  const snapshot = (version) => topic.ok("PUT", `/snapshots?key=k1&name=s&version=${version}`, `${version}`);
  await snapshot(1);
  const still = await backUp(topic);
  expect(still.pages.filter(({ table }) => table === "log").length).toBeGreaterThan(1);

  const [moving, second] = [await beginBackup(topic), await beginBackup(topic)];
  await moving.page();
  await server.evict(topic.name);
  await snapshot(2);
  await topic.publish(keyed(3000));
  const { deliveries } = await topic.ok("POST", "/groups/work/pull", {});
  await topic.ok("POST", "/groups/work/ack", { acks: [{ lease: deliveries[0].lease, outcome: "reject" }] });
  await moving.page();
  await server.restart();
  await topic.configure({ retention: { count: 10 } });
  await expect.poll(topic.info).toMatchObject({ events: 10 });

  const withoutTimers = ({ pages }) =>
    pages.flatMap(({ table, rows }) =>
      rows.filter(([key]) => key !== "timers").map((row) => `${table} ${JSON.stringify(row)}`),
    );
  for (const { rest } of [moving, second]) expect(withoutTimers(await rest())).toEqual(withoutTimers(still));
  expect(await server.sql(topic.name, "SELECT name FROM sqlite_master WHERE name LIKE 'frozen%'")).toEqual([]);
});

test("the partitions of a topic are all taken at one moment", async () => {
  const topic = httpTopic(server);
  await topic.configure({ partitions: 8 });
  let isDone = false;
  let count = 0;
  const publishing = (async () => {
    for (; !isDone; count++) await topic.publish({ type: "n", key: `k${count}`, data: count });
  })();
  const backups = [];
  for (let round = 1; round <= 4; round++) {
    await expect.poll(() => count).toBeGreaterThan(round * 10);
    backups.push(await backUp(topic));
  }
  isDone = true;
  await publishing;
  const copy = httpTopic(other, topic.name);
  await copy.configure({ partitions: 12 });
  await copy.publish(numbered(50).map((event) => ({ ...event, key: `${event.data}` })));
  for (const backup of backups) {
    await restore(copy, backup);
    const found = dataOf(await copy.readAll()).sort((a, b) => a - b);
    expect(found.length).toBeGreaterThan(10);
    expect(found).toEqual([...found.keys()]);
  }
  expect((await copy.info()).settings.partitions).toBe(8);
  expect(await other.sql(`${copy.name}*11`, "SELECT name FROM sqlite_master WHERE name = 'log'")).toEqual([]);
});

test("a stream keeps its bytes, its type, its offsets and that it is closed", async () => {
  const name = freshTopic();
  const bytes = Uint8Array.from({ length: 700_000 }, (_, at) => at % 251);
  const headers = { "content-type": "image/png" };
  const { headers: first } = await streamOf(server, name).request("PUT", headers, bytes.subarray(0, 10));
  await streamOf(server, name).request("POST", { ...headers, "stream-closed": "true" }, bytes.subarray(10));
  await restore(httpTopic(other, name), await backUp(httpTopic(server, name)));
  const response = await fetch(`${streamOf(other, name).url}?offset=${first.get("stream-next-offset")}`);
  expect(Object.fromEntries(response.headers)).toMatchObject({ ...headers, "stream-closed": "true" });
  expect(Buffer.from(await response.arrayBuffer()).equals(bytes.subarray(10))).toBe(true);
});

test("an erasure ends a backup that is being read, and leaves no copy for it", async () => {
  const topic = httpTopic(server);
  await topic.publish({ type: "secret", key: "ann" });
  const { read } = await beginBackup(topic);
  await topic.ok("POST", "/erasures", { key: "ann" });
  expectProblem(await read(), 409, "conflict", /an erasure/);
  expect((await tablesIn(topic.name)).filter((table) => table.startsWith("frozen"))).toEqual([]);
});

test("a saga that ended after the backup is found to have ended, and does not run again", async () => {
  const { topic, order, done } = shop(server);
  await order(1);
  const backup = await backUp(topic);
  // As the backup would have it if it had been taken a moment sooner.
  const { columns, rows } = backup.pages.find(({ table }) => table === "sagas");
  rows[0] = rows[0].map((cell) => (typeof cell === "string" ? cell.replaceAll("completed", "running") : cell));
  rows[0][columns.indexOf("due")] = 0;
  const timers = backup.pages[0].rows.find(([key]) => key === "timers");
  timers[1] = JSON.stringify({ sagas: Date.now() });
  await restore(topic, backup);
  await expect.poll(() => topic.ok("GET", "/sagas")).toMatchObject({ sagas: [{ status: "completed" }] });
  expect(await done()).toEqual(["charged 1", "mailed 1"]);
});
