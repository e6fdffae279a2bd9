// What readers and writers see of a restore.

import { afterAll, describe, expect, test } from "vitest";
import { consume, memoryStore, project } from "../../src/index.ts";
import { startServer } from "../../src/testing/server.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, numbered, streamOf } from "../worker/serve.ts";
import { backUp, restore } from "./fixture.ts";

const server = await startServer({ vars: { TIDELOG_AUTH: "open", TIDELOG_MAX_BYTES: "50000000" } });
afterAll(() => server.close());

const keyed = (count, from) => numbered(count, from).map((event) => ({ ...event, key: "k" }));

/** A topic with the events 0 to 2 in its backup, and 3 and 4 after it. */
async function lossy(settings = {}) {
  const topic = httpTopic(server);
  await topic.configure(settings);
  await topic.publish(keyed(3));
  const backup = await backUp(topic);
  const loseMore = () => topic.publish(keyed(2, 3));
  return { topic, backup, loseMore };
}

describe.for([
  ["a plain topic", {}],
  ["a topic on relays", { socketsPerObject: 1 }],
  ["a partitioned topic", { partitions: 3 }],
])("on %s", ([, settings]) => {
  test("an offset within the backup goes on, and one past it is a gap however many events follow", async () => {
    const { topic, backup, loseMore } = await lossy(settings);
    await loseMore();
    const offsets = (await topic.readAll()).map(({ offset }) => offset);
    await restore(topic, backup);
    await topic.publish(keyed(5, 10));
    expect(dataOf(await topic.readAll({ after: offsets[1] }))).toEqual([2, 10, 11, 12, 13, 14]);
    for (const lost of offsets.slice(3)) {
      const answer = await topic.request("GET", `/events?after=${lost}`);
      expectProblem(answer, 410, "gap", /restored/);
      expect(dataOf(await topic.readAll({ after: answer.body.resume }))).toEqual([10, 11, 12, 13, 14]);
    }
    const { next } = await topic.read();
    await restore(topic, backup);
    await topic.publish(keyed(9, 20));
    expectProblem(await topic.request("GET", `/events?after=${next}`), 410, "gap");
  });

  test("live readers and writers wait for it, and a device's stored place moves on after it", async () => {
    const { topic, backup } = await lossy(settings);
    const store = memoryStore();
    const [heard, errors] = [[], []];
    async function device() {
      const client = server.connect({ store, reconnect: { delay: 20, maxDelay: 50 } });
      const subscription = client.topic(topic.name).subscribe({ name: "inbox", from: "start" });
      subscription.addEventListener("n", ({ data }) => void heard.push(data));
      for (const type of ["gap", "error"]) subscription.addEventListener(type, (event) => void errors.push(event));
      return client;
    }
    using _filler = await topic.socket();
    const first = await device();
    await expect.poll(() => heard).toEqual([0, 1, 2]);
    let published;
    async function midway() {
      for (const path of ["", "/events", "/groups"]) {
        expectProblem(await topic.request("GET", path), 503, "unavailable", /being restored/);
      }
      published = first.topic(topic.name).publish("n", 10, { key: "k" });
      await server.evict(topic.name);
      expectProblem(await topic.request("POST", "/events", keyed(1)), 503, "unavailable");
    }
    await restore(topic, backup, { midway });
    await published;
    await expect.poll(() => heard).toEqual([0, 1, 2, 10]);
    await topic.publish(keyed(1, 11));
    await expect.poll(() => heard).toEqual([0, 1, 2, 10, 11]);
    await first.close();
    await device();
    await topic.publish(keyed(1, 12));
    await expect.poll(() => heard).toEqual([0, 1, 2, 10, 11, 12]);
    expect(errors).toEqual([]);
  });
});

test("a projection that had folded lost events is built again, and a waiting consumer goes on", async () => {
  const { topic, loseMore } = await lossy();
  const client = server.connect({ reconnect: { delay: 20, maxDelay: 50 } });
  const handled = [];
  consume(client.topic(topic.name), { group: "work", from: "start" }, ({ data }) => void handled.push(data));
  await expect.poll(() => topic.request("GET", "/groups/work")).toMatchObject({ body: { acked: 3 } });
  const backup = await backUp(topic);
  const reduce = (all, { data }) => [...all, data];
  const list = project(client.topic(topic.name), { name: "list", initial: [], reduce, onGap: "rebuild" });
  await loseMore();
  await expect.poll(() => list.state).toEqual([0, 1, 2, 3, 4]);
  await expect.poll(() => topic.ok("GET", "/groups/work")).toMatchObject({ acked: 5 });
  await restore(topic, backup);
  await topic.publish(keyed(3, 10));
  await expect.poll(() => list.state).toEqual([0, 1, 2, 10, 11, 12]);
  await expect.poll(() => handled).toEqual([0, 1, 2, 3, 4, 10, 11, 12]);
});

test("a long poll that waits through a restore gets what follows it", async () => {
  const { topic, backup } = await lossy();
  const { next } = await topic.read();
  const poll = () => topic.request("GET", `/events?after=${next}&wait=10s`);
  const waiting = poll();
  await expect.poll(topic.info).toMatchObject({ sockets: 1 });
  await restore(topic, backup, { midway: async () => expectProblem(await waiting, 503, "unavailable") });
  const [{ body }] = await Promise.all([poll(), topic.publish(keyed(1, 10))]);
  const rest = body.events.length > 0 ? body.events : await topic.readAll({ after: body.next });
  expect(dataOf(rest)).toEqual([10]);
});

test("lag, counts, backward reads, forks and retention pass over the positions of what was lost", async () => {
  const { topic } = await lossy();
  await topic.ok("PUT", "/groups/idle", {});
  await restore(topic, await backUp(topic));
  await topic.publish(keyed(2, 3));
  expect(await topic.ok("GET", "/groups/idle")).toMatchObject({ lag: 5, missed: 0 });
  expect(await topic.ok("GET", "/count")).toMatchObject({ count: 5 });
  const backward = [];
  for (let page = { next: "now" }; !page.upToDate; backward.push(...dataOf(page.events))) {
    page = await topic.read({ before: page.next, limit: 1 });
  }
  expect(backward).toEqual([4, 3, 2, 1, 0]);

  const fork = httpTopic(server);
  await streamOf(server, fork.name).request("PUT", { "stream-forked-from": `/v1/stream/${topic.name}` });
  expect(await fork.ok("PUT", "/groups/idle", {})).toMatchObject({ lag: 5 });

  await topic.configure({ retention: { count: 1 } });
  await expect.poll(() => topic.ok("GET", "/groups/idle")).toMatchObject({ lag: 1, missed: 4 });
  expect(await topic.ok("POST", "/groups/idle/pull", {})).toMatchObject({ gap: { missed: 4 } });
});

test("a restore keeps the revocations and the forks that came after the backup", async () => {
  const { topic, backup } = await lossy();
  const fork = httpTopic(server, freshTopic());
  await streamOf(server, fork.name).request("PUT", { "stream-forked-from": `/v1/stream/${topic.name}` });
  await topic.ok("POST", "/revocations", { subject: "mallory" });
  await restore(topic, backup);
  expect(await topic.ok("GET", "/revocations")).toMatchObject({ revocations: [{ subject: "mallory" }] });
  await topic.ok("POST", "/erasures", { key: "k" });
  await expect.poll(fork.readAll).toEqual([]);
});

test("what cannot be restored is refused before the topic is touched", async () => {
  const { topic, backup } = await lossy();
  const [part] = backup.info.parts;
  const begin = (change, flags = { force: true }) =>
    topic.request("PUT", "/restore", { backup: { ...backup.info, parts: [{ ...part, ...change }] }, ...flags });
  expectProblem(await begin({}, {}), 409, "conflict", /exists.*--force/);
  expectProblem(await begin({ tables: { log: 99 } }), 503, "newer_format", /later release/);
  expectProblem(await begin({ tables: { novel: 1 } }), 503, "newer_format", /"novel"/);
  expectProblem(await begin({ databaseBytes: 1e9 }), 413, "too_large", /TIDELOG_MAX_BYTES/);
  expectProblem(await begin({ expiresAt: "2001-01-01T00:00:00Z" }), 409, "conflict", /expired/);
  expectProblem(await begin({ tables: [] }), 400, "invalid_argument", /backup must be/);
  await topic.ok("POST", "/erasures", { offset: (await topic.readAll())[0].offset });
  expectProblem(await begin({}), 409, "conflict", /erased.*--with-erased/);
  expect(dataOf(await topic.readAll())).toEqual([1, 2]);
  await restore(topic, backup, { withErased: true });
  expect(dataOf(await topic.readAll())).toEqual([0, 1, 2]);
});

test("pages go in by their numbers, only into the backup's tables, and a restore can be given up", async () => {
  const { topic, backup } = await lossy({ partitions: 2 });
  const { info, pages } = backup;
  const put = (number, page) => topic.request("PUT", `/restore/${info.id}/pages/${number}`, page);
  expectProblem(await put(1, pages[0]), 409, "conflict", /not being restored/);
  await topic.ok("PUT", "/restore", { backup: info, force: true });
  expectProblem(await put(2, pages[1]), 409, "conflict", /has 0 pages/);
  expectProblem(await put(1, { ...pages[0], table: "versions" }), 400, "invalid_argument", /table/);
  expectProblem(await put(1, { ...pages[0], columns: ["key", "a) --"] }), 400, "invalid_argument", /column/);
  expectProblem(await put(1, { ...pages[0], rows: [["key", {}]] }), 400, "invalid_argument", /value/);
  await put(1, pages[0]);
  const finish = await topic.request("POST", `/restore/${info.id}/finish`, { pages: pages.length });
  expectProblem(finish, 409, "conflict", /has 1 pages/);
  await topic.ok("DELETE", "/restore");
  expectProblem(await topic.request("GET"), 404, "not_found");
  await topic.configure({ partitions: 2 });
  await topic.publish(keyed(1));
  expect(await topic.readAll()).toHaveLength(1);
});
