import { describe, expect, test } from "vitest";
import { z } from "zod";
import { collections, erase, memoryStore, project, timeline } from "../../src/index.ts";
import { collect } from "../client/fixture.ts";
import { until } from "../support/until.ts";
import { numbered } from "../worker/serve.ts";
import { useErasure } from "./fixture.ts";
import { MARKER } from "./marker.ts";

const topicIn = useErasure();
const keyed = (...keys) => keys.map((key) => ({ type: "said", data: key, partitionkey: key }));
const contentsOf = (store) =>
  store.transact("readonly", async (reading) =>
    JSON.stringify(await Promise.all((await reading.keys("")).map(reading.get))),
  );
const ALL = { name: "all", initial: [], reduce: (all, { data }) => [...all, data].sort() };

describe.each([
  ["plain", "auto"],
  ["plain", "http"],
  ["relayed", "auto"],
  ["partitioned", "auto"],
])("on a %s topic with the transport %s", (layout, transport) => {
  test("a live subscription hears which event is erased, and a projection builds again without it", async () => {
    const { log, user, socket } = await topicIn(layout);
    await socket();
    await log.publish(keyed("a", "b", "c"));
    const { client, topic, errors } = user("ann", { transport });
    const feed = topic.subscribe({ from: "start" });
    const view = project(topic, ALL);
    const [events, states] = [[], []];
    feed.on("**", (event) => void events.push(event));
    const backward = [];
    for (const key of [undefined, "b"])
      for await (const event of topic.read({ before: "now", key })) backward.push(event);
    const [heard, gaps] = [collect(client.lifecycle, "erased"), collect(client.lifecycle, "gap")];
    await Promise.all([feed.ready, view.ready]);
    view.subscribe((state) => states.push(state.join("")));

    await erase(topic, { key: "b" });
    await until(() => heard.length > 0 && states.at(-1) === "ac");
    await log.publish(keyed("d"));
    await until(() => events.length === 4 && states.at(-1) === "acd");
    expect(heard).toMatchObject([{ topic: topic.name, offsets: [expect.any(String)] }]);
    expect(events.filter(heard[0].includes).map(({ data }) => data)).toEqual(["b"]);
    expect(backward.filter(heard[0].includes).map(({ data }) => data)).toEqual(["b", "b"]);
    expect([...new Set(states)]).toEqual(["abc", "ac", "acd"]);
    expect([gaps, errors]).toEqual([[], []]);
  });

  test("only the parked events that are erased go, whichever subscription reads next", async () => {
    const { log, user } = await topicIn(layout);
    await log.publish(keyed("a", "b", "c", "d"));
    const { topic } = user("ann", { transport });
    const failing = topic.subscribe({ name: "failing", from: "start", retry: { attempts: 1 } });
    failing.on("**", () => Promise.reject(new Error("No")));
    await failing.ready;
    await failing.close();
    const { offset, id } = (await log.readAll()).find(({ data }) => data === "c");
    await erase(topic, { offset, eventId: id });
    await erase(topic, { key: "a" });
    topic.subscribe();
    const parked = async () => (await failing.deadLetters.list()).map(({ event }) => event.data).sort();
    await expect.poll(parked).toEqual(["b", "d"]);
  });
});

test("an erasure that came before a cache or a state was built costs neither anything", async () => {
  const { log, user } = await topicIn("plain");
  await log.publish(keyed("a", "b"));
  await erase(user("admin").topic, { key: "a" });
  const store = memoryStore();
  async function visit() {
    const starts = [];
    const counting = (url, init) => {
      if (`${url}`.includes("/events?") && !/after=[1-9]|after=0*[1-9]\d*_/.test(url)) starts.push(url);
      return fetch(url, init);
    };
    const { client, topic } = user("ann", { store, fetch: counting });
    const [feed, view] = [topic.subscribe({ from: "start", cache: true }), project(topic, ALL)];
    const seen = collect(feed);
    await Promise.all([feed.ready, view.ready]);
    await client.close();
    return [seen, view.state, starts.length];
  }
  expect(await visit()).toEqual([["b"], ["b"], 2]);
  expect(await visit()).toEqual([["b"], ["b"], 0]);
});

test("a projection that an event has stopped goes on once that is erased", async () => {
  const { log, user } = await topicIn("plain");
  await log.publish(keyed("a", "bad", "c"));
  const { topic } = user("ann");
  const picky = { ...ALL, reduce: (all, event) => (event.data === "bad" ? undefined : ALL.reduce(all, event)) };
  await expect(project(topic, picky).ready).rejects.toMatchObject({ code: "handler_failed" });
  await erase(topic, { key: "bad" });
  const view = project(topic, picky);
  await view.ready;
  expect(view.state).toEqual(["a", "c"]);
});

test("a device that retention has left behind drops what is erased, though its state cannot be built again", async () => {
  const { log, user } = await topicIn("plain", { retention: { count: 2 } });
  const [offset] = await log.publish(keyed("a", "b"));
  const { client, topic } = user("ann");
  const [strict, lenient] = [project(topic, ALL), project(topic, { ...ALL, name: "recent", onGap: "rebuild" })];
  const feed = topic.subscribe({ from: "start", types: "other" });
  const heard = collect(feed.lifecycle, "erased");
  await Promise.all([strict.ready, lenient.ready, feed.ready]);
  client.disconnect();
  await erase(user("admin").topic, { offset });
  await log.publish(keyed("c", "d", "e"));
  await expect.poll(log.info).toMatchObject({ events: 2 });
  client.reconnect();
  await expect.poll(() => [strict.error?.code, strict.state, lenient.state]).toEqual(["gap", [], ["d", "e"]]);
  await expect.poll(() => heard).toMatchObject([{ offsets: [offset] }]);
});

test("a build of several pages ends although each page brings another erasure", async () => {
  const { log, user } = await topicIn("plain");
  const offsets = [...(await log.publish(numbered(10_000))), ...(await log.publish(numbered(100)))];
  const admin = user("admin").topic;
  let [erased, isErasing] = [0, true];
  async function erasing(url, init) {
    if (isErasing && `${url}`.includes("/events?")) await erase(admin, { offset: offsets[erased++] });
    return fetch(url, init);
  }
  const view = project(user("ann", { fetch: erasing }).topic, { name: "count", initial: 0, reduce: (n) => n + 1 });
  await view.ready;
  isErasing = false;
  await expect.poll(() => view.state + erased).toBe(10_100);
  expect(erased).toBeGreaterThan(1);
});

test("collections lose the value of an erased message", async () => {
  const { log, user } = await topicIn("plain");
  const { topic } = user("ann");
  const board = collections(topic, { cards: { schema: z.object({ id: z.string() }), primaryKey: "id" } });
  await board.transaction((changes) => {
    for (const id of ["a", "b"]) changes.insert("cards", { id });
  });
  await erase(topic, { offset: (await log.readAll())[0].offset });
  await expect.poll(() => [...board.state.cards.keys()]).toEqual(["b"]);
  await board.insert("cards", { id: "c" });
  expect([...board.state.cards.keys()]).toEqual(["b", "c"]);
});

/** Leaves the topic's events in a cache, among the parked events and on a timeline's screen. */
async function fillStore(topic) {
  const feed = topic.subscribe({ name: "feed", from: "start", cache: true, retry: { attempts: 1 } });
  feed.on("**", () => Promise.reject(new Error("To be parked")));
  const lines = timeline(topic);
  await Promise.all([feed.ready, lines.ready]);
  return { feed, lines };
}

test.each([
  ["subscription", (topic) => topic.subscribe({ types: "other" })],
  ["timeline", (topic) => timeline(topic, { types: "other" })],
  ["projection", (topic) => project(topic, ALL)],
])("any %s clears the caches, parked events and screens that closed readers have left", async (_, open) => {
  const { log, user } = await topicIn("plain");
  await log.publish(keyed(MARKER, "kept"));
  const store = memoryStore();
  const { topic } = user("ann", { store });
  const { feed, lines } = await fillStore(topic);
  // Each of the three has its data and its key.
  await expect.poll(async () => (await contentsOf(store)).split(MARKER).length - 1).toBe(6);
  await Promise.all([feed.close(), lines.close()]);
  await erase(topic, { key: MARKER });
  open(topic);
  await expect.poll(() => contentsOf(store)).not.toContain(MARKER);
  expect(await contentsOf(store)).toContain("kept");
});

describe.each(["plain", "partitioned"])("on a %s topic", (layout) => {
  test.each(["key", "authid", "eventId"])("a device drops what is erased by %s after retention took it", async (by) => {
    const { log, http, user } = await topicIn(layout, {});
    const said = (data, partitionkey = "k") => ({ type: "said", data, partitionkey });
    await log.publish(said("kept", by === "key" ? "other" : "k"));
    await (await http("bob")).publish(said(MARKER));
    const { offset, id } = (await log.readAll()).find(({ data }) => data === MARKER);
    const store = memoryStore();
    const { lines } = await fillStore(user("ann", { store }).topic);
    const shown = () => lines.state.map(({ data }) => data).sort();
    await log.publish(said("last"));
    await expect.poll(shown).toEqual(["kept", "last", MARKER].sort());
    await log.configure({ retention: { count: 1 } });
    await expect.poll(async () => JSON.stringify(await log.readAll())).not.toContain(MARKER);

    const { topic } = user("admin");
    await erase(topic, { offset, eventId: "another" });
    const targets = { key: { key: "k" }, authid: { authid: "bob" }, eventId: { offset, eventId: id } };
    expect((await log.ok("POST", "/erased", { events: [{ offset, eventId: id }] })).erased).toEqual([false]);
    await erase(topic, targets[by]);
    await expect.poll(shown).toEqual(by === "key" ? ["kept"] : ["kept", "last"]);
    await expect.poll(() => contentsOf(store)).not.toContain(MARKER);
  });
});
