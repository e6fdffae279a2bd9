import { expect, test } from "vitest";
import { project } from "../../src/index.ts";
import { collect, numbered, range, useServer } from "../client/fixture.ts";

const setUp = useServer();
const LIST = { name: "list", initial: [], reduce: (list, { data }) => [...list, data] };
const SUM = { name: "sum", initial: 0, reduce: (sum, { data }) => sum + data };

test("folds history and live events, and tells subscribers at once and at each change", async () => {
  const { log, open } = await setUp();
  await log.publish(numbered([1, 2]));
  const { topic } = open();
  const sum = project(topic, SUM);
  const { subscribe } = sum;
  const told = [];
  const off = subscribe((state) => told.push(state));
  expect(told).toEqual([0]);
  await sum.ready;
  const { offset } = await topic.publish("n", 4);
  await expect.poll(() => sum.offset).toBe(offset);
  off();
  await topic.publish("n", 8);
  await expect.poll(() => sum.state).toBe(15);
  expect([...new Set(told)]).toEqual([0, 3, 7]);
});

test("the stored state is there with no server, and only newer events are folded", async () => {
  const { log, open, proxy } = await setUp();
  await log.publish(numbered([1, 2]));
  const first = open();
  await project(first.topic, LIST).ready;
  await first.client.close();
  await log.publish(numbered([3]));
  proxy.refuse();
  const folded = [];
  const list = project(open().topic, { ...LIST, reduce: (state, e) => folded.push(e.data) && [...state, e.data] });
  await list.loaded;
  expect(list.state).toEqual([1, 2]);
  proxy.restore();
  await list.ready;
  expect([list.state, folded]).toEqual([[1, 2, 3], [3]]);
});

test("a new version or new types rebuild, and a tab with the old version cannot overwrite that", async () => {
  const { log, open, proxy } = await setUp();
  await log.publish([...numbered([1, 2]), { type: "other", data: 100 }]);
  const old = project(open().topic, SUM);
  await old.ready;
  const doubled = { ...SUM, version: 2, reduce: (sum, { data }) => sum + 2 * data };
  const next = project(open().topic, doubled);
  await next.ready;
  await next.close();
  await log.publish(numbered([4]));
  await expect.poll(() => old.state).toBe(107);
  await old.close();
  proxy.refuse();
  const again = project(open().topic, doubled);
  await again.loaded;
  expect(again.state).toBe(206);
  proxy.restore();
  const narrow = project(open().topic, { ...doubled, types: "n" });
  await narrow.ready;
  expect(narrow.state).toBe(14);
});

test("a reducer that throws half way leaves the state as it was before that event", async () => {
  const { log, open } = await setUp();
  const offsets = await log.publish(numbered(range(5)));
  const { topic, errors } = open();
  const initial = [];
  const reduce = (list, { data }) => {
    list.push(data);
    if (data === 3) throw new Error("three");
    return list;
  };
  const list = project(topic, { name: "list", initial, reduce });
  await expect(list.ready).rejects.toMatchObject({ code: "handler_failed", message: /three/ });
  expect([list.state, list.offset, list.error.details.offset]).toEqual([[0, 1, 2], offsets[2], offsets[3]]);
  expect([initial, errors.length]).toEqual([[], 1]);
  const mended = project(open().topic, LIST);
  await mended.ready;
  expect(mended.state).toEqual(range(5));
});

test("a reducer that keeps and changes the events' data is right too when it throws", async () => {
  const { log, open } = await setUp();
  await log.publish(numbered([{ count: 0 }, 1, 1, null]));
  const reduce = (kept, { data }) => (kept ? Object.assign(kept, { count: kept.count + data.valueOf() }) : data);
  const counter = project(open().topic, { name: "counter", initial: null, reduce });
  await expect(counter.ready).rejects.toMatchObject({ code: "handler_failed" });
  expect(counter.state).toEqual({ count: 2 });
});

test("a listener that changes an event does not change it for a projection", async () => {
  const { topic } = (await setUp()).open();
  const meddler = topic.subscribe();
  meddler.on("n", ({ data }) => data.pop());
  const list = project(topic, { ...LIST, reduce: (all, { data }) => [...all, data] });
  await list.ready;
  for (const n of range(3)) await topic.publish("n", [n]);
  await expect.poll(() => meddler.offset === list.offset && list.state).toEqual([[0], [1], [2]]);
});

test("a rebuild that is asked for at once drops the stored state too", async () => {
  const { log, open } = await setUp();
  await log.publish(numbered([1, 2]));
  const { topic } = open();
  const wrong = project(topic, { ...SUM, initial: 100 });
  await wrong.ready.then(() => wrong.close());
  const sum = project(topic, SUM);
  await sum.rebuild();
  expect(sum.state).toBe(3);
});

test.each([
  ["returns nothing", () => {}, /returned nothing/],
  ["is async", async () => 1, /synchronous/],
])("a reducer that %s is an error", async (_, reduce, message) => {
  const { log, open } = await setUp();
  await log.publish(numbered([1]));
  const sum = project(open().topic, { ...SUM, reduce });
  await expect(sum.ready).rejects.toThrow(message);
  expect(sum.state).toBe(0);
});

test("an event that the schema refuses stops it just before that event", async () => {
  const { log, open } = await setUp();
  await log.publish(numbered([1, 2, -1, 4]));
  const incoming = async (event) => (event.data < 0 ? Promise.reject(new Error("negative")) : event);
  const sum = project(open({}, { schema: { incoming } }).topic, SUM);
  await expect(sum.ready).rejects.toThrow(/negative/);
  expect(sum.state).toBe(3);
});

test("a topic that was made anew is an error, until it is rebuilt by hand or by choice", async () => {
  const { log, open } = await setUp();
  await log.publish(numbered([1, 2]));
  const { topic } = open();
  const strict = project(topic, LIST);
  const easy = project(topic, { ...LIST, name: "easy", onGap: "rebuild" });
  const gaps = collect(easy.lifecycle, "gap");
  await Promise.all([strict.ready, easy.ready]);
  await log.ok("DELETE");
  await log.publish(numbered([7]));
  await expect.poll(() => [strict.error?.code, easy.state]).toEqual(["gap", [7]]);
  expect([strict.state, gaps[0].reason]).toEqual([[1, 2], "generation"]);
  await strict.rebuild();
  expect([strict.state, strict.error]).toEqual([[7], undefined]);
});

test("a first build on a topic that has lost its first events is an error", async () => {
  const { log, open } = await setUp();
  await log.configure({ retention: { count: 2 } });
  for (const n of range(5)) await log.publish(numbered([n]));
  await expect.poll(async () => (await log.info()).events).toBe(2);
  const list = project(open().topic, LIST);
  await expect(list.ready).rejects.toMatchObject({ code: "gap", details: { reason: "trimmed" } });
  await list.rebuild();
  expect(list.state).toEqual([3, 4]);
});

test("a state that cannot be stored is reported, and stays right", async () => {
  const { log, open } = await setUp();
  await log.publish(numbered([1]));
  const { topic, errors } = open();
  const held = project(topic, { name: "held", initial: {}, reduce: (_, { data }) => ({ data, call() {} }) });
  await held.ready;
  expect([held.state.data, errors[0].error.code]).toEqual([1, "store_failed"]);
});

test("options that cannot work are refused at the call", async () => {
  const { topic } = (await setUp()).open();
  for (const wrong of [{ name: "" }, { reduce: 1 }, { initial: () => {} }, { onGap: "skip" }, { types: [] }]) {
    expect(() => project(topic, { ...SUM, ...wrong })).toThrow(expect.objectContaining({ code: "invalid_argument" }));
  }
});

test("optimistic: a pending event counts once, from enqueue to confirmation, with no flicker", async () => {
  const { log, open, proxy } = await setUp();
  const { client, topic } = open();
  const reduce = (list, { data, pending }) => list.push(pending ? `${data}?` : `${data}`) && list;
  const list = project(topic, { ...LIST, reduce, optimistic: true });
  await list.ready;
  proxy.refuse();
  await topic.enqueue("n", 1);
  await topic.enqueue("n", 2);
  expect([list.state, list.confirmed]).toEqual([["1?", "2?"], []]);
  const shown = [];
  list.subscribe((state) => shown.push(state.join("").replace(/[?0]/g, "")));
  await log.publish(numbered([0]));
  proxy.restore();
  await client.flush();
  await expect.poll(() => list.state).toEqual(["0", "1", "2"]);
  expect(new Set(shown)).toEqual(new Set(["12"]));
});

test("optimistic: a refused event drops out, and one that is scheduled or breaks the reducer is left out", async () => {
  const { log, open, proxy } = await setUp();
  await log.publish(numbered([1]));
  const { topic } = open();
  const sum = project(topic, { ...SUM, reduce: (total, { data }) => total + data.valueOf(), optimistic: true });
  await sum.ready;
  await fetch(log.url.replace("topics", "stream"), { method: "POST", headers: { "stream-closed": "true" } });
  proxy.refuse();
  await Promise.all([topic.enqueue("n", null), topic.enqueue("n", 10), topic.enqueue("n", 3, { delay: "1h" })]);
  expect(sum.state).toBe(11);
  proxy.restore();
  await expect.poll(() => sum.state).toBe(1);
});

test("optimistic: an event whose acknowledgement was lost is not counted twice after a restart", async () => {
  const { open, proxy } = await setUp();
  const deaf = (url, init) => fetch(url, init).then((answer) => (init.method ? Promise.reject(new Error()) : answer));
  const first = open({ transport: "http", fetch: deaf });
  const before = project(first.topic, { ...SUM, optimistic: true });
  await first.topic.enqueue("n", 5);
  await expect.poll(() => before.confirmed).toBe(5);
  proxy.refuse();
  await first.topic.enqueue("n", 1);
  await before.close();
  await first.client.close();
  const { client, topic } = open();
  const after = project(topic, { ...SUM, optimistic: true });
  await after.loaded;
  expect([client.outbox.pending, after.confirmed, after.state]).toEqual([2, 5, 6]);
  proxy.restore();
  await expect.poll(() => [after.confirmed, after.state]).toEqual([6, 6]);
});

test("optimistic: many events that another tab has sent are taken off in one pass", async () => {
  const { open } = await setUp();
  const { client, topic } = open();
  let calls = 0;
  const sum = project(topic, { ...SUM, reduce: (total, { data }) => ++calls && total + data, optimistic: true });
  await sum.ready;
  client.disconnect();
  const other = open();
  other.client.disconnect();
  for (const _ of range(200)) await other.topic.enqueue("n", 1);
  await client.flush({ signal: AbortSignal.abort() }).catch(() => {});
  expect(sum.state).toBe(200);
  other.client.reconnect();
  await other.client.flush();
  await client.flush();
  client.reconnect();
  await expect.poll(() => sum.confirmed).toBe(200);
  expect([sum.state, calls]).toEqual([200, 400]);
});
