import { setImmediate as nextTurn } from "node:timers/promises";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { collections, project } from "../../src/index.ts";
import { httpTopic } from "../support/http.ts";
import { seeded } from "../support/random.ts";
import { blockable, FAULTS, faultyStore } from "./faulty-store.ts";
import { collect, numbered, range, useServer } from "./fixture.ts";

const SEED = Number(process.env.SEED ?? 1);
/** The time that the manual states. */
const SILENCE_MS = 5000;
const setUp = useServer();
const soon = (check) => expect.poll(check, { interval: 2 });
const codeOf = (promise) =>
  promise.then(
    () => "resolved",
    (error) => error.code,
  );

// In Node only the wait for the store runs on an interval, so it alone can be hurried.
beforeEach(() => void vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] }));
afterEach(() => void vi.useRealTimers());

async function passSilence() {
  await nextTurn();
  vi.advanceTimersByTime(SILENCE_MS);
  await nextTurn();
}

const LIST = { name: "list", initial: [], reduce: (list, { data }) => [...list, data] };

/** A named subscription whose listener fails at the event 1, and an optimistic projection. */
function readers(topic, seen) {
  const subscription = topic.subscribe({ name: "s", from: "start", cache: true, retry: { attempts: 1 } });
  subscription.on("n", ({ data }) => {
    seen.add(data);
    if (data === 1) throw new Error("One");
  });
  return { subscription, projection: project(topic, { ...LIST, optimistic: true }) };
}

/** One page leaves two events unsent, a second meets the fault, and a third finds the store well. */
async function run({ open, server }, nth, fault) {
  const random = seeded(SEED);
  const log = httpTopic(server);
  const back = Promise.withResolvers();
  let outage = null;
  const away = () => {
    outage = passSilence().then(async () => {
      for (let turns = seeded(SEED + nth)() * 40; turns > 0; turns--) await nextTurn();
      back.resolve();
    });
    return back.promise;
  };
  const { healthy, faulty, committed } = faultyStore(nth, fault, away);
  const page = (store) => {
    const { client, errors } = open({ store, url: server.url, user: "ann", idleTimeout: 0 });
    return { client, errors, topic: client.topic(log.name) };
  };

  const first = page(healthy);
  first.client.disconnect();
  for (const n of [0, 1]) await first.topic.enqueue("n", n);
  await first.client.close();

  const { client, topic, errors } = page(faulty);
  const said = collect(client.lifecycle, "degraded");
  const ended = collect(client.lifecycle, "close");
  const seen = new Set();
  const { subscription, projection } = readers(topic, seen);
  const calls = [];
  for (const n of range(6, 2)) {
    const isStored = () => committed.some((value) => value?.lines?.includes(`"data":${n}}`));
    const enqueued = () => topic.enqueue("n", n).then(() => isStored() || Promise.reject({ code: "not durable" }));
    calls.push(codeOf(random() < 0.5 ? topic.publish("n", n) : enqueued()));
    if (random() < 0.7) await calls.at(-1);
  }
  const outcomes = ["resolved", "resolved", ...(await Promise.all(calls))];
  const sent = range(8).filter((n) => outcomes[n] !== "store_failed");
  const others = await Promise.all([subscription.ready, projection.ready, client.flush()].map(codeOf));
  await soon(() => ended[0]?.error.code === "store_failed" || sent.every((n) => seen.has(n))).toBe(true);
  await soon(() => projection.error?.code === "store_failed" || projection.confirmed.length === sent.length).toBe(true);
  await client.close();
  const wasMet = faulty.calls >= nth;
  // The fixture closes the client once more, and that is no part of the run.
  faulty.calls = nth;
  await outage;
  expect([...outcomes, ...others].filter((code) => !/^(resolved|store_failed|outcome_unknown)$/.test(code))).toEqual(
    [],
  );
  expect(errors.filter(({ error }) => !/^(store|handler)_failed$/.test(error.code))).toEqual([]);
  if (said.length) expect(errors.map(({ error }) => error.code)).toContain("store_failed");

  const last = page(healthy);
  await last.client.flush();
  const again = readers(last.topic, seen);
  await Promise.all([again.subscription.ready, again.projection.ready]);
  const logged = (await log.readAll()).map(({ data }) => data);
  expect(logged.toSorted()).toEqual(sent);
  expect(logged.filter((n) => n > 1)).toEqual(sent.slice(2));
  expect([again.projection.state, [...seen].sort()]).toEqual([logged, sent]);
  expect(await again.subscription.deadLetters.list()).toMatchObject([{ event: { data: 1 } }]);
  await last.client.close();
  return { wasMet, wasSaid: said.length + errors.length > 1 || outcomes.includes("store_failed") };
}

test.each(Object.keys(FAULTS))(
  "whichever transaction %s, every call ends and no event is lost or doubled",
  async (name) => {
    const world = await setUp();
    let [nth, said] = [0, 0];
    for (let met = true; met; ) {
      const { wasMet, wasSaid } = await run(world, ++nth, FAULTS[name]).catch((cause) => {
        throw new Error(`With SEED=${SEED}, at transaction ${nth}`, { cause });
      });
      [met, said] = [wasMet, said + wasSaid];
    }
    expect(nth).toBeGreaterThan(20);
    expect(said).toBeGreaterThan(nth / 2);
  },
);

test("while the store is silent, publish goes on and enqueue fails, and the client says when it is back", async () => {
  const { open, store, logged } = await setUp();
  const { client, topic, errors } = open();
  const told = [collect(client.lifecycle, "degraded"), collect(client.lifecycle, "restored")];
  const subscription = topic.subscribe({ name: "s" });
  const seen = collect(subscription);
  await subscription.ready;
  const unblock = blockable(store)();
  const calls = [topic.publish("n", 0), topic.enqueue("n", "lost")].map(codeOf);
  await nextTurn();
  vi.advanceTimersByTime(SILENCE_MS - 1000);
  expect(client.degraded.size).toBe(0);
  vi.advanceTimersByTime(1000);
  expect(await Promise.all(calls)).toEqual(["resolved", "store_failed"]);
  const { offset } = await topic.publish("n", 1);
  for (const call of [
    topic.enqueue("n", "lost"),
    client.offsets.list(),
    client.outbox.refused.list(),
    client.flush(),
  ]) {
    await expect(call).rejects.toMatchObject({ code: "store_failed", retryable: true });
  }
  await soon(() => seen).toEqual([0, 1]);
  expect([[...client.degraded], errors.length]).toEqual([["storage"], 1]);

  unblock();
  await soon(() => told).toMatchObject([[{ feature: "storage" }], [{ feature: "storage" }]]);
  expect([client.degraded.size, await client.offsets.list()]).toMatchObject([0, [{ offset }]]);
  await topic.enqueue("n", 2);
  await client.flush();
  expect(await logged()).toEqual([0, 1, 2]);
});

test("what was published in memory while offline is stored, in order, when the store is back", async () => {
  const { open, store, proxy, logged } = await setUp();
  proxy.refuse();
  const { client, topic } = open();
  await topic.enqueue("n", 0);
  const unblock = blockable(store)();
  const publishing = codeOf(topic.publish("n", 1));
  await passSilence();
  unblock();
  await soon(() => client.degraded.size).toBe(0);
  await topic.enqueue("n", 2);
  await client.close();
  proxy.restore();
  await open().client.flush();
  expect([await publishing, await logged()]).toEqual(["outcome_unknown", [0, 1, 2]]);
});

test("readers that start while the store is silent hold up no publish, and take up what is stored later", async () => {
  const { open, store, log, logged } = await setUp();
  await log.publish(numbered([0]));
  const before = open();
  await project(before.topic, { ...LIST, reduce: () => ["stored"] }).ready;
  await before.client.close();
  const unblock = blockable(store)();
  const { topic } = open();
  const subscription = topic.subscribe({ name: "s" });
  const seen = collect(subscription);
  const projection = project(topic, LIST);
  const publishing = topic.publish("n", 1);
  await passSilence();
  await Promise.all([publishing, projection.ready]);
  await soon(() => projection.state).toEqual([0, 1]);
  unblock();
  await subscription.ready;
  await soon(() => projection.state).toEqual(["stored", 1]);
  expect([seen, await logged()]).toEqual([[1], [0, 1]]);
});

test("close and clear end while the store is silent, and clear says that it has failed", async () => {
  const { open, store } = await setUp();
  const [one, other] = [open().client, open().client];
  await Promise.all([one.flush(), other.flush()]);
  const unblock = blockable(store)();
  const ends = Promise.all([one.close(), other.clear()].map(codeOf));
  await passSilence();
  expect(await ends).toEqual(["resolved", "store_failed"]);
  unblock();
  await other.clear();
});

test("a long queue of transactions that are being answered is no stall", async () => {
  const { open, store } = await setUp();
  const slow = {
    close: store.close,
    transact: (mode, work) =>
      store.transact(mode, async (transaction) => {
        await nextTurn();
        vi.advanceTimersByTime(SILENCE_MS / 2);
        return work(transaction);
      }),
  };
  const { client } = open({ store: slow });
  await Promise.all(range(10).map(() => client.offsets.list()));
  expect(client.degraded.size).toBe(0);
});

test("collections store all their values again after the store has been wiped", async () => {
  const { open, store, proxy } = await setUp();
  const definitions = { todos: { "~standard": { version: 1, vendor: "test", validate: (value) => ({ value }) } } };
  const { client, topic } = open();
  const board = collections(topic, definitions);
  await board.insert("todos", { id: "before" });
  await store.transact("readwrite", ({ clear }) => clear("tidelog.1\0"));
  await board.insert("todos", { id: "after" });
  await board.close();
  await client.close();
  proxy.refuse();
  const again = collections(open().topic, definitions);
  await again.loaded;
  expect([...again.state.todos.keys()]).toEqual(["before", "after"]);
});
