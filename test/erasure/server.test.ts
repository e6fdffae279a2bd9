import { describe, expect, test } from "vitest";
import { z } from "zod";
import { aggregate, collections, erase } from "../../src/index.ts";
import { httpGroup } from "../groups/setup.ts";
import { httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, JSON_BODY, numbered, streamOf } from "../worker/serve.ts";
import { tablesWithMarker, useErasure } from "./fixture.ts";
import { MARKER } from "./marker.ts";

const topicIn = useErasure();
const said = (text, more = {}) => ({ type: "said", data: { text }, ...more });
const textsOf = (events) => events.map(({ data }) => data.text).sort();
const TEXTS = { name: "texts", initial: [], reduce: (texts, { data }) => [...texts, data.text], snapshotEvery: 1 };

describe.each(["plain", "partitioned"])("on a %s topic", (layout) => {
  test.each(["key", "authid"])("no table keeps anything of an erased %s, not even its name", async (by) => {
    const canSearch = layout === "plain";
    const settings = { keyed: true, ...(canSearch && { search: { fields: ["text"] } }) };
    const { server, name, log, http, user } = await topicIn(layout, settings);
    const subject = by === "authid" ? MARKER : "bob";
    const [bob, ann] = [await http(subject), await http("ann")];
    const group = httpGroup(log);
    await group.join({ record: true, retry: { delay: "1h" } });
    await ann.publish(said("hello", { partitionkey: "ann" }));
    await bob.publish([1, 2].map((n) => said(MARKER, { partitionkey: MARKER, id: `${MARKER}-${n}` })));
    await bob.publish(said(MARKER, { partitionkey: MARKER, id: `${MARKER}-later`, delay: "1h" }));
    await ann.publish(said("later", { partitionkey: "ann", delay: "1h" }));
    await aggregate(user(subject).topic, TEXTS).execute(MARKER, () => said(MARKER));
    // The first of the key becomes a dead letter, and the second waits for a retry.
    for (const outcome of ["reject", "retry"]) {
      let mine = [];
      while (mine.length === 0) {
        const pulled = await group.pull();
        mine = pulled.filter(({ event }) => event.partitionkey === MARKER);
        for (const other of pulled) if (!mine.includes(other)) await group.settle(other);
      }
      await group.settle(mine, { outcome, error: `Cannot handle ${MARKER}` });
    }
    const copies = "group_failures group_records ids key_events key_snapshots log scheduled".split(" ");
    if (canSearch) copies.push("search_data");
    expect(await tablesWithMarker(server, name)).toEqual(expect.arrayContaining(copies));

    const { topic } = user("admin");
    expect(await erase(topic, { [by]: MARKER })).toMatchObject({ erased: 3, complete: true });
    expect(await tablesWithMarker(server, name)).toEqual([]);
    expect(textsOf(await log.readAll())).toEqual(["hello"]);
    if (canSearch) expect(await log.ok("GET", "/search?q=hello")).toMatchObject({ total: 1 });
    expect(await log.ok("GET", "/scheduled")).toMatchObject({ total: 1 });
    expect(await group.pull()).toEqual([]);
    expect(await group.info()).toMatchObject({ deadLetters: 0, retrying: 0, lag: 0, missed: 0 });
    expect(await log.info()).toMatchObject({ events: 1 });
  });

  test("an event is erased by the offset that a reader was given, and no other offset changes", async () => {
    const { log, user } = await topicIn(layout);
    await log.publish(numbered(12).map((event) => ({ ...event, partitionkey: `k${event.data}` })));
    const before = await log.readAll();
    const { offset, id, data } = before[10];
    expect(await erase(user("admin").topic, { offset, eventId: id })).toMatchObject({ erased: 1 });
    const after = await log.readAll();
    expect(dataOf(after).sort()).toEqual(dataOf(before.filter((event) => event.data !== data)).sort());
    const { erased } = await log.read({ after: before[11].offset });
    expect(erased).toHaveLength(1);
    expect(offset).toContain(erased[0].replaceAll(".", ""));
    if (layout === "plain") expect(after).toEqual(before.toSpliced(10, 1));
  });
});

test("a resend of an erased event does not bring it back", async () => {
  const { log, http, user } = await topicIn("plain");
  const bob = await http("bob");
  using socket = await bob.socket();
  const frame = [{ op: "publish", producer: "p1", seq: 1 }, [said("numbered")]];
  const [offset] = await bob.publish(said("with an id", { id: "e1" }));
  expect((await socket.call(...frame)).error).toBeUndefined();
  expect(await erase(user("admin").topic, { authid: "bob" })).toMatchObject({ erased: 2 });
  expect(await bob.publish(said("with an id", { id: "e1" }))).toEqual([offset]);
  expect((await socket.call(...frame)).error).toBeUndefined();
  await bob.publish(said("new"));
  expect(textsOf(await log.readAll())).toEqual(["new"]);
});

test("the record holds its place in the log through hibernation, and is no event to any reader", async () => {
  const { server, name, log, user } = await topicIn("plain");
  const [first, second] = await log.publish(numbered(2));
  const waiting = log.read({ after: second, wait: "10s", type: "other" });
  await erase(user("admin").topic, { offset: second });
  const { next, ...heard } = await waiting;
  expect(heard).toEqual({ events: [], upToDate: true, erased: [second], lastErasure: next });
  const stream = streamOf(server, name, await server.token({ subject: "admin", admin: ["**"] }));
  const read = await stream.read(`?offset=${first}`);
  expect([read.body, read.headers.get("stream-next-offset")]).toEqual([[], next]);
  await server.evict(name);
  const [third] = await log.publish(numbered(1, 2));
  expect(third > next).toBe(true);
  expect(dataOf(await log.readAll())).toEqual([0, 2]);
});

test("a gap names what was erased in it, and what retention took can still be erased", async () => {
  const { log, user } = await topicIn("plain", { retention: { count: 1 } });
  const { topic } = user("admin");
  const [first, second] = await log.publish([said("a"), said("b", { partitionkey: "k" })]);
  await log.publish(said("c"));
  await expect.poll(log.info).toMatchObject({ events: 1 });
  expect(await erase(topic, { offset: first })).toMatchObject({ erased: 0, complete: true });
  await log.publish(numbered(2));
  await expect.poll(log.info).toMatchObject({ events: 1 });
  expect((await log.request("GET", `/events?after=${second}`)).body).toMatchObject({ code: "gap", erased: [first] });
  const check = async () =>
    (await log.ok("POST", "/erased", { events: [{ offset: first }, { offset: second, key: "k" }] })).erased;
  expect(await check()).toEqual([true, false]);
  await erase(topic, { key: "k" });
  expect(await check()).toEqual([true, true]);
});

test("compaction forgets an erased key", async () => {
  const { server, name, log, user } = await topicIn("plain", { compaction: true });
  await log.publish([said("a", { partitionkey: MARKER }), said("b", { partitionkey: MARKER }), said("c")]);
  await expect.poll(log.info).toMatchObject({ events: 2 });
  expect(await tablesWithMarker(server, name)).toEqual(["latest", "log"]);
  await erase(user("admin").topic, { key: MARKER });
  expect(await tablesWithMarker(server, name)).toEqual([]);
});

test.each([
  ["a topic", {}, {}],
  ["a keyed topic", { keyed: true }, {}],
  ["a topic that is keyed afterwards", {}, { keyed: true }],
])("the rows of %s are erased by key, in one collection or in all", async (_, before, after) => {
  const { server, name, log, user } = await topicIn("plain", before);
  const { topic } = user("admin");
  const row = z.object({ id: z.string(), text: z.string() });
  const board = collections(topic, { cards: row, people: row });
  const group = httpGroup(log);
  await group.join();
  await board.transaction((changes) => {
    changes.insert("cards", { id: MARKER, text: "card" });
    changes.insert("people", { id: MARKER, text: "person" });
    changes.insert("cards", { id: "other", text: "kept" });
  });
  await board.patch("cards", MARKER, { text: "patched" });
  await group.settle(await group.pull(), { outcome: "reject" });
  await log.publish(said("event", { partitionkey: MARKER }));
  await log.configure(after);
  expect(await tablesWithMarker(server, name)).toEqual(expect.arrayContaining(["collection_rows", "group_failures"]));
  const texts = () => Object.values(board.state).flatMap((rows) => [...rows.values()].map(({ text }) => text));

  expect(await erase(topic, { key: MARKER, collection: "cards" })).toMatchObject({ erased: 2 });
  await expect.poll(texts).toEqual(["kept", "person"]);
  await expect(board.patch("cards", MARKER, { text: "again" })).rejects.toMatchObject({ code: "not_found" });
  expect(await erase(topic, { key: MARKER })).toMatchObject({ erased: 2 });
  await expect.poll(texts).toEqual(["kept"]);
  expect(await tablesWithMarker(server, name)).toEqual([]);
});

test("an aggregate goes on without an erased event, and a state that holds it is not stored again", async () => {
  const { server, name, log, user } = await topicIn("plain", { keyed: true });
  const { topic } = user("admin");
  const texts = aggregate(topic, TEXTS);
  const { offsets } = await texts.execute("k", () => [said("a"), said(MARKER), said("c")]);
  const racing = await texts.execute("k", async () => {
    await erase(topic, { offset: offsets[1] });
    return said("d");
  });
  expect(racing.version).toBe(4);
  expect(await tablesWithMarker(server, name)).toEqual([]);
  expect(await texts.execute("k", () => said("e"))).toMatchObject({ state: ["a", "c", "d", "e"], version: 5 });
  expect(await texts.load("k", { version: 2 })).toEqual({ state: ["a"], version: 2 });
  expectProblem(await log.request("GET", "/history?key=k&after=3"), 409, "conflict", /erased=1/);
  await erase(topic, { key: "k" });
  expect(await texts.load("k")).toEqual({ state: [], version: 0 });
});

test("an event that a member holds leaves no dead letter or record when it fails afterwards", async () => {
  const { server, name, log, user } = await topicIn("plain");
  const group = httpGroup(log);
  await group.join({ record: true });
  const [offset] = await log.publish([MARKER, "next"].map((text) => said(text, { partitionkey: "k" })));
  const held = await group.pull();
  await erase(user("admin").topic, { offset });
  await group.settle(held, { outcome: "reject", error: MARKER });
  expect(await tablesWithMarker(server, name)).toEqual([]);
  expect(await group.pull()).toMatchObject([{ event: { data: { text: "next" } } }]);
});

test("forks lose what they inherited, and keep their own", async () => {
  const { server, name, log, user } = await topicIn("plain");
  const token = await server.token({ subject: "admin", admin: ["**"] });
  const fork = async (from, to) => {
    const made = await streamOf(server, to, token).request("PUT", { "stream-forked-from": `/v1/stream/${from}` });
    expect(made.status).toBe(201);
    return httpTopic(server, to, token);
  };
  await log.publish([said("a"), said(MARKER, { partitionkey: "k" })]);
  const child = await fork(name, `${name}-child`);
  await child.publish(said("own", { partitionkey: "k" }));
  const grandchild = await fork(child.name, `${name}-grandchild`);
  await (await fork(name, `${name}-deleted`)).ok("DELETE");
  await erase(user("admin").topic, { key: "k" });
  for (const each of [child, grandchild]) {
    expect(await tablesWithMarker(server, each.name)).toEqual([]);
    expect(textsOf(await each.readAll())).toEqual(["a", "own"]);
  }
  const late = await fork(name, `${name}-late`);
  await late.publish(said("b"));
  expect(textsOf(await late.readAll())).toEqual(["a", "b"]);
});

test("the sagas that an erased event started are forgotten", async () => {
  const { server, name, log, user } = await topicIn("orders");
  const [offset] = await log.publish([MARKER, "k"].map((key) => ({ type: "placed", partitionkey: key, data: key })));
  const waiting = async () => (await log.ok("GET", "/sagas?status=waiting")).sagas.map(({ key }) => key);
  await expect.poll(waiting).toHaveLength(2);
  await expect.poll(() => tablesWithMarker(server, name)).toEqual(["log", "saga_events", "saga_waits", "sagas"]);
  await erase(user("admin").topic, { offset });
  expect(await tablesWithMarker(server, name)).toEqual([]);
  expect(await waiting()).toEqual(["k"]);
});

test("the Worker's own code erases with no token", async () => {
  const { server, name, log } = await topicIn("plain");
  await log.publish(numbered(5000).map((event) => ({ ...event, partitionkey: event.data ? "k" : "other" })));
  const body = JSON.stringify({ name, target: { key: "k" } });
  const answer = await fetch(`${server.url}/forget`, { method: "POST", body });
  expect(await answer.json()).toMatchObject({ erased: 4999, complete: true });
  expect(dataOf(await log.readAll())).toEqual([0]);
});

test("what cannot be erased is refused with the reason", async () => {
  const { server, name, log, http } = await topicIn("plain");
  const ask = (body, as = log) => as.request("POST", "/erasures", body);
  expectProblem(await ask({ key: "k" }), 404, "not_found");
  const [offset] = await log.publish(said("a"));
  const member = await http("bob", { publish: ["**"], subscribe: ["**"], consume: ["**"] });
  expectProblem(await ask({ offset }, member), 403, "forbidden");
  for (const vague of [
    {},
    { key: "k", authid: "bob" },
    { key: "k", eventId: "e" },
    { authid: "bob", collection: "c" },
  ]) {
    expectProblem(await ask(vague), 400, "invalid_argument", /one of offset, key and authid/);
  }
  expectProblem(await ask({ author: "bob" }), 400, "invalid_argument", /author/);
  expectProblem(await ask({ offset: offset.replace(/1$/, "9") }), 400, "invalid_offset");
  expect((await ask({ offset, eventId: "another", id: "one" })).body).toEqual({ id: "one", erased: 0, complete: true });
  expectProblem(await ask({ offset, id: "one" }), 409, "conflict", /another id/);
  expectProblem(await log.request("GET", "/erasures/two"), 404, "not_found");
  expect(await log.readAll()).toHaveLength(1);

  const token = await server.token({ subject: "admin", admin: ["**"] });
  await streamOf(server, `${name}-text`, token).request("PUT", { "content-type": "text/plain" }, "text");
  expect((await ask({ key: "k" }, httpTopic(server, `${name}-text`, token))).body.detail).toMatch(/not events/);
  await streamOf(server, `${name}-closed`, token).request("PUT", { ...JSON_BODY, "stream-closed": "true" }, "[1,2]");
  const closed = httpTopic(server, `${name}-closed`, token);
  await closed.ok("POST", "/erasures", { offset: (await closed.readAll())[0].offset });
  expect(await closed.read()).toMatchObject({ events: [{ data: 2 }], closed: true });

  const wide = await topicIn("partitioned");
  await wide.log.publish(numbered(12));
  await wide.log.publish(numbered(12).map((event) => ({ ...event, partitionkey: `k${event.data}` })));
  expectProblem(await ask({ offset: (await wide.log.read()).next }, wide.log), 400, "invalid_argument", /eventId/);
});

test("a long erasure goes on after a crash, beside new events, and counts each event once", async () => {
  const { server, name, log, http, user } = await topicIn("plain");
  const bob = await http(MARKER);
  for (let batch = 0; batch < 12; batch++) await Promise.all([bob.publish(numbered(5000)), log.publish(numbered(10))]);
  const started = await log.request("POST", "/erasures", { authid: MARKER, id: "long" });
  await server.kill();
  expect(started).toMatchObject({ status: 202, body: { complete: false } });
  expect(started.body.erased).toBeLessThan(10_000);
  await server.restart();
  expect(await log.ok("GET", "/erasures/long")).toMatchObject({ complete: false });
  const progress = [];
  const options = { id: "long", onProgress: ({ erased }) => progress.push(erased) };
  const erasing = erase(user("admin").topic, { authid: MARKER }, options);
  const offsets = (await Promise.all(numbered(30).map((event) => log.publish(event)))).flat();
  expect(await erasing).toEqual({ id: "long", erased: 60_000, complete: true });
  expect(progress[0]).toBeLessThan(60_000);
  expect(await tablesWithMarker(server, name)).toEqual([]);

  const [events, erased] = [[], new Set()];
  for (let page = { next: "start" }; !page.upToDate; ) {
    page = await log.read({ after: page.next });
    expect(page.erased?.length ?? 0).toBeLessThan(15_000);
    events.push(...page.events);
    for (const offset of page.erased ?? []) erased.add(offset);
  }
  expect([events.length, erased.size]).toEqual([150, 60_000]);
  expect(events.slice(120).map(({ offset }) => offset)).toEqual(offsets.sort());
});
