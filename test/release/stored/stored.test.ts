// What each release stored must open whole in every later one. A folder of fixtures is never changed: after a change
// of format, `NEW_FIXTURE=stored-2 npx vitest run test/release/stored` adds one.
import { globSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { afterAll, expect, test } from "vitest";
import { aggregate } from "../../../src/index.ts";
import { launchBrowser } from "../../support/browser.ts";
import { httpTopic } from "../../support/http.ts";
import { startSite } from "../../support/page.ts";
import { storedServer } from "./databases.ts";
import { COUNT, EXACT, fillTopics, note } from "./fill.ts";

const FIXTURES = globSync("test/fixtures/stored-*").sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
const site = await startSite('export * from "./test/release/stored/in-page.ts";');
const browser = await launchBrowser();
afterAll(() => Promise.all([site.close(), browser.close()]));

async function newPage() {
  const tab = await site.open(await browser.newContext());
  return (name, input) => tab.evaluate(([one, given]) => Tidelog[one](given), [name, input]);
}

const dumpIn = (folder) => readFileSync(`${folder}/indexeddb.json`, "utf8");

async function tablesOf(server) {
  const query = "SELECT name, version FROM versions";
  return Promise.all(["jobs/all", "latest"].map((topic) => server.sql(topic, query)));
}

/** The names of all members that are stored, at any depth. */
function membersOf(dump) {
  const names = new Set();
  JSON.parse(dump, (name, value) => names.add(name.replace(/^\d+$/, "")) && value);
  return [...names].sort();
}

test("the newest fixture has the tables and records that this release writes", async () => {
  await using now = await storedServer();
  const page = await newPage();
  await fillTopics(now.server);
  await page("fill", now.server.url);
  const [tables, dump] = [await tablesOf(now.server), await page("dump")];
  const folder = process.env.NEW_FIXTURE ? `test/fixtures/${process.env.NEW_FIXTURE}` : FIXTURES.at(-1);
  if (process.env.NEW_FIXTURE) {
    mkdirSync(folder);
    writeFileSync(`${folder}/indexeddb.json`, dump);
    await now.save(folder);
  }
  await using then = await storedServer();
  await then.load(folder);
  expect(await tablesOf(then.server)).toEqual(tables);
  expect(membersOf(dumpIn(folder))).toEqual(membersOf(dump));
});

test.each(FIXTURES)("the topics of %s open whole, and carry on", async (folder) => {
  await using stored = await storedServer();
  const { server } = stored;
  await stored.load(folder);
  const { topics } = await (await fetch(`${server.url}/v1/topics`)).json();
  expect(topics.map(({ name }) => name)).toEqual(expect.arrayContaining(["jobs/all", "latest", "split", "text"]));

  const jobs = httpTopic(server, "jobs/all");
  const events = await jobs.readAll();
  expect(events.map(({ type }) => type).join()).toBe("note.added,note.added,note.added,tick,tick,job.added,note.added");
  expect((await jobs.request("GET", "/events")).text).toContain(EXACT);
  expect(await jobs.publish(note("second", "Again"))).toEqual([events[1].offset]);
  expect((await jobs.request("POST", "/events", note("wrong", 5))).body.code).toBe("schema_violation");
  expect(await jobs.ok("GET", "/search?q=creme")).toMatchObject({ total: 1 });
  expect(await jobs.ok("GET", "/search?q=本語")).toMatchObject({ total: 1 });
  expect(await jobs.ok("GET", "/scheduled")).toMatchObject({ scheduled: [{ id: "later" }] });
  expect(await jobs.ok("GET", "/sagas")).toMatchObject({ sagas: [{ key: "job", status: "completed" }] });

  // With a reducer that counts otherwise, only the snapshot can give 2 for the first two.
  const ticks = aggregate(server.connect().topic(jobs.name), { ...COUNT, reduce: (count) => count + 10 });
  expect(await ticks.execute("ticks", () => ({ type: "tick" }))).toMatchObject({ state: 12, version: 3 });

  expect(await jobs.ok("GET", "/groups/mail/dead-letters")).toMatchObject({
    deadLetters: [{ error: "No such address", event: { id: "second" } }],
  });
  expect(await jobs.ok("GET", "/groups/mail/deliveries?status=acked")).toMatchObject({ total: 1 });
  expect(await jobs.ok("POST", "/groups/mail/pull", {})).toMatchObject({
    deliveries: [{ attempt: 2, event: { id: "third" } }],
  });

  const dataIn = async (name, query) => (await httpTopic(server, name).readAll(query)).map(({ data }) => data);
  await httpTopic(server, "latest").publish({ type: "set", key: "c", data: 5 });
  await expect.poll(() => dataIn("latest")).toEqual([2, 4, 5]);
  for (const key of "abcdef") expect(await dataIn("split", { key })).toEqual([key]);
  expect(await (await fetch(`${server.url}/v1/stream/text`)).text()).toBe("Bytes, not events");
});

test.each(FIXTURES)("the IndexedDB of %s opens whole, and carries on", async (folder) => {
  await using stored = await storedServer();
  await stored.load(folder);
  const page = await newPage();
  await page("restore", dumpIn(folder));
  const ids = ["first", "second", "third"];
  expect(await page("takeUp", stored.server.url)).toEqual({
    offline: {
      ids,
      cached: ids,
      todos: [{ id: "1", title: "Write" }],
      pending: 3,
      refused: ["refused: schema_violation"],
      parked: ["second: handler_failed"],
    },
    heard: ["Sent, and never answered", "Unsent", "Unsent, with an id"],
    folded: 6,
  });
});

test("an IndexedDB from a later release is reported, and left untouched", async () => {
  const page = await newPage();
  await page("restore", JSON.stringify({ ...JSON.parse(dumpIn(FIXTURES[0])), version: 1000 }));
  const before = await page("dump");
  expect(await page("complaint", site.url)).toContain("A newer release has upgraded the database");
  expect(await page("dump")).toBe(before);
});
