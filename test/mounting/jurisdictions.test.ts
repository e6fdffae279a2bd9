import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { checkLocation } from "../../worker/scale/location.ts";
import { httpTopic } from "../support/http.ts";
import { dataOf, numbered } from "../worker/serve.ts";

const CLASSES = { TIDELOG_TOPICS: "Topic", TIDELOG_RELAYS: "Relay" };
const durableObjects = Object.fromEntries(
  Object.entries(CLASSES).flatMap(([binding, kind]) => [
    [binding, { className: `Tidelog${kind}`, useSQLite: true }],
    ...["eu", "us"].map((place) => [`${binding}_${place}`, { className: `${kind}_${place}`, useSQLite: true }]),
  ]),
);

/** Gives a function that deploys a Worker with these `topics`, on the data of the one before. */
async function deployments(vars = {}) {
  const dataDir = await mkdtemp(join(tmpdir(), "tidelog-"));
  let server;
  onTestFinished(async () => {
    await server?.close();
    await rm(dataDir, { recursive: true, force: true, maxRetries: 3 });
  });
  return async (topics) => {
    await server?.close();
    server = await startServer({
      worker: `${import.meta.dirname}/jurisdictions-worker.ts`,
      dataDir,
      vars: { TIDELOG_AUTH: "open", TOPICS: JSON.stringify(topics), ...vars },
      miniflare: { durableObjects },
    });
    const reached = async () => (await fetch(`${server.url}/reached`)).json();
    return { server, reached, topic: (name) => httpTopic(server, name) };
  };
}

const tablesOf = (server, name) => server.sql(name, "SELECT name FROM sqlite_master WHERE substr(name, 1, 1) != '_'");

test("the partitions of a topic that is named exactly are in its jurisdiction too", async () => {
  const { topic, reached } = await (await deployments())({ wide: { partitions: 2, jurisdiction: "eu" } });
  await topic("wide").configure({ compaction: true });
  await topic("wide").publish(numbered(4));
  const partitions = (await reached()).filter((each) => /TOPICS.* wide\*/.test(each)).sort();
  expect(partitions).toEqual(["TIDELOG_TOPICS_eu wide*0 anywhere", "TIDELOG_TOPICS_eu wide*1 anywhere"]);
});

test("a topic, its relays and its partitions are all in the jurisdiction, and are given the hint", async () => {
  const deploy = await deployments();
  const { server, topic, reached } = await deploy({
    "**": { jurisdiction: "eu", locationHint: "weur" },
    wide: { partitions: 2 },
    free: { jurisdiction: null, locationHint: "oc" },
  });
  const [wide, echo] = [topic("wide"), topic("a/echo")];
  await wide.configure({});
  using socket = await wide.socket();
  await socket.call({ op: "listen" });
  await wide.publish(numbered(8).map((event) => ({ ...event, key: `k${event.data}` })));
  await expect.poll(() => socket.events()).toHaveLength(8);
  await echo.publish({ type: "said", data: 1 });
  await expect.poll(async () => dataOf(await echo.readAll())).toEqual([1, 1]);
  await topic("free").publish(numbered(1));
  await fetch(`${server.url}/v1/revocations`);

  const objects = await reached();
  expect(objects.filter((each) => !each.includes("_eu ")).sort()).toEqual([
    "TIDELOG_TOPICS *revocations anywhere",
    "TIDELOG_TOPICS a/echo weur",
    "TIDELOG_TOPICS free oc",
    "TIDELOG_TOPICS wide weur",
  ]);
  expect(objects).toEqual(expect.arrayContaining(["TIDELOG_TOPICS_eu wide*0 weur", "TIDELOG_TOPICS_eu wide*1 weur"]));
  expect(objects).toContainEqual(expect.stringMatching(/^TIDELOG_RELAYS_eu wide\*\d weur$/));
  // Outside, there is only a note of where the topic is, and none for one that was only read or has been deleted.
  expect(await tablesOf(server, "wide")).not.toEqual([]);
  await topic("unmade").read();
  await wide.ok("DELETE");
  expect([await tablesOf(server, "wide"), await tablesOf(server, "unmade")]).toEqual([[], []]);
});

test("frames that wait for the first check keep their order", async () => {
  const { topic } = await (await deployments())({ "**": { jurisdiction: "eu" } });
  using socket = await topic("new").socket();
  const send = (event) => socket.call({ op: "publish", producer: "p", seq: event.data + 1 }, [event]);
  await Promise.all(numbered(20).map(send));
  expect(dataOf(await topic("new").readAll())).toEqual(dataOf(numbered(20)));
});

test.each([
  [undefined, "eu", "exists outside any jurisdiction"],
  ["eu", undefined, 'exists in the jurisdiction "eu"'],
  ["eu", "us", 'exists in the jurisdiction "eu"'],
])("after a change from %s to %s a topic is refused, and is whole once that is undone", async (from, to, why) => {
  const deploy = await deployments();
  const under = (jurisdiction) => deploy(jurisdiction ? { "**": { jurisdiction } } : {});
  const before = await under(from);
  await before.topic("events").publish(numbered(2));
  await before.topic("settings").configure({ partitions: 2 });
  await before.topic("bans").ok("POST", "/revocations", { subject: "bob" });
  await before.topic("deleted").publish(numbered(1));
  await before.topic("deleted").ok("DELETE");
  await before.topic("never").request("POST", "/events", { type: "t", expectedVersion: 3 });

  const changed = await under(to);
  const refusal = { code: "unavailable", detail: expect.stringContaining(why) };
  for (const log of ["events", "settings", "bans"].map(changed.topic)) {
    expect((await log.request("GET", "/events")).body).toMatchObject(refusal);
    expect((await log.request("POST", "/events", { type: "t" })).body).toMatchObject(refusal);
    expect((await log.socket()).frames).toMatchObject([{ op: "error", error: refusal }]);
  }
  for (const log of ["deleted", "never"].map(changed.topic)) expect(await log.publish(numbered(1))).toHaveLength(1);

  const undone = await under(from);
  expect(dataOf(await undone.topic("events").readAll())).toEqual([0, 1]);
  expect((await undone.topic("deleted").request("GET", "/events")).body).toMatchObject({ code: "unavailable" });
});

test("a local workerd, which has no jurisdictions, serves such a topic all the same", async () => {
  const { topic, reached } = await (await deployments({ AS_IS: "1" }))({ "**": { jurisdiction: "eu" } });
  await topic("local").publish(numbered(1));
  expect(await reached()).toEqual(["TIDELOG_TOPICS local anywhere"]);
  expect((await topic("local").request("PUT", "", { jurisdiction: "us" })).body.detail).toContain('no "jurisdiction"');
});

test.each([{ jurisdiction: "EU" }, { jurisdiction: "" }, { locationHint: "paris" }])("%j is refused", (location) => {
  expect(() => checkLocation(location)).toThrow(`${Object.keys(location)} must be one of`);
});
