import { stream } from "@durable-streams/client";
import { MaterializedState } from "@durable-streams/state";
import { expect, test } from "vitest";
import { collections, memoryStore, project, timeline } from "../../src/index.ts";
import { collect } from "../client/fixture.ts";
import { useTopics } from "../scaling/fixture.ts";
import { seeded } from "../support/random.ts";
import { TODOS } from "./board.ts";

const topicIn = useTopics({ worker: `${import.meta.dirname}/worker.ts` });
const todo = (id, title = id) => ({ id, title });
const rowsOf = (db) => [...db.state.todos.values()];

async function open({ user }, subject, options = {}) {
  const { client, topic } = user(subject, options);
  const db = collections(topic, TODOS);
  await db.ready;
  return Object.assign(db, { client });
}

/** The rows as the State Protocol's own library makes them out. */
async function byReference({ server, name }) {
  const headers = { authorization: `Bearer ${await server.token({ subject: "reader", admin: ["**"] })}` };
  const state = new MaterializedState();
  state.applyBatch(await (await stream({ url: `${server.url}/v1/stream/${name}`, headers, live: false })).json());
  return [...state.getType("todos").values()];
}

const churn = (db, count, change) =>
  db.transaction((changes) => {
    for (let at = 0; at < count; at++) change(changes, at);
  });

test("two devices' offline changes to different fields both survive", async () => {
  const place = await topicIn("free");
  const [ann, bob] = [await open(place, "ann"), await open(place, "bob")];
  await ann.insert("todos", { ...todo("1", "Old"), owner: "ann" });
  await expect.poll(() => bob.state.todos.size).toBe(1);
  for (const db of [ann, bob]) db.client.disconnect();
  const writes = [ann.patch("todos", "1", { done: true }), bob.patch("todos", "1", { title: "New", owner: undefined })];
  expect([rowsOf(ann), rowsOf(bob), bob.confirmed.todos.get("1").title]).toEqual([
    [{ ...todo("1", "Old"), owner: "ann", done: true }],
    [todo("1", "New")],
    "Old",
  ]);
  for (const db of [ann, bob]) db.client.reconnect();
  await Promise.all(writes);
  const merged = [{ ...todo("1", "New"), done: true }];
  await expect.poll(() => [rowsOf(ann), rowsOf(bob)]).toEqual([merged, merged]);
  expect(await byReference(place)).toEqual(merged);

  await expect(ann.patch("todos", "1", { title: 5 })).rejects.toMatchObject({ code: "schema_violation" });
  await expect(ann.patch("todos", "1", { id: "2" })).rejects.toThrow(/cannot change "id"/);
  await expect(ann.patch("todos", "2", { done: true })).rejects.toMatchObject({ code: "not_found" });
});

test("a rule sees the row before each change, and a refused write is undone whole with its reason", async () => {
  const place = await topicIn("owned");
  const [ann, bob] = [await open(place, "ann"), await open(place, "bob")];
  await ann.transaction((changes) => {
    changes.insert("todos", todo("a", "Draft"));
    changes.patch("todos", "a", { title: "Plan" });
    changes.insert("todos", todo("b"));
  });
  const anns = [todo("a", "Plan"), todo("b")].map((row) => ({ ...row, owner: "ann" }));
  expect(rowsOf(ann)).toEqual(anns);
  await expect.poll(() => rowsOf(bob)).toEqual(anns);

  const refused = collect(bob.client.lifecycle, "refused");
  const theft = bob.transaction((changes) => {
    changes.insert("todos", todo("c"));
    changes.delete("todos", "a");
  });
  expect(rowsOf(bob).map(({ id }) => id)).toEqual(["b", "c"]);
  await expect(theft).rejects.toMatchObject({ code: "rejected", message: "Plan is ann's" });
  expect([rowsOf(bob), refused.length]).toEqual([anns, 1]);
  await expect(bob.insert("todos", todo("a"))).rejects.toThrow("Plan is ann's");
  await expect(bob.reset()).rejects.toThrow("Nobody resets");

  // The same holds for a writer of plain State Protocol messages, and the schema sees a patch when it is whole.
  const post = async (subject, value) => {
    const token = await place.server.token({ subject, admin: ["**"] });
    const body = JSON.stringify({ type: "todos", key: "a", value, headers: { operation: "patch" } });
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
    return (await fetch(`${place.server.url}/v1/stream/${place.name}`, { method: "POST", body, headers })).text();
  };
  expect(await post("bob", { done: true })).toContain("Plan is ann's");
  expect(await post("ann", { title: 5 })).toContain("schema_violation");
  expect(await byReference(place)).toEqual(anns);
});

test("devices that write at random, offline and on, end with the rows of the log in its order", async () => {
  const place = await topicIn("free");
  const devices = [await open(place, "ann"), await open(place, "bob")];
  const random = seeded(7);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const writes = [];
  for (let step = 0; step < 300; step++) {
    const [db, id] = [pick(devices), pick([..."abcdef"])];
    const write = pick([
      () => db.insert("todos", todo(id, `${step}`)),
      () => db.patch("todos", id, { done: random() < 0.5 }),
      () => db.delete("todos", id),
      () => db.update("todos", todo(id, `${step}`), { txid: "shared" }),
    ])();
    writes.push(write.catch(({ code }) => expect(code).toBe("not_found")));
    if (random() < 0.1) db.client.disconnect();
    if (random() > 0.2) continue;
    db.client.reconnect();
    await writes.at(-1);
  }
  for (const db of devices) db.client.reconnect();
  await Promise.all(writes);
  const rows = await byReference(place);
  await expect.poll(() => devices.map(rowsOf)).toEqual([rows, rows]);
});

test("the log stays short, and every kind of reader still gets the rows in their order", async () => {
  const place = await topicIn("free");
  const store = memoryStore();
  const away = await open(place, "bob", { store });
  await churn(away, 10, (changes, at) => changes.insert("todos", todo(`${at}`)));
  await away.client.close();
  await place.log.publish([
    { type: "note", partitionkey: "k" },
    { type: "note", partitionkey: "k" },
  ]);
  const ann = await open(place, "ann");
  await ann.delete("todos", "3");
  for (let round = 0; round < 3; round++)
    await churn(ann, 2000, (changes, at) => changes.patch("todos", `${9 - (at % 3)}`, { title: `${round}.${at}` }));
  await expect.poll(async () => (await place.log.info()).events).toBeLessThan(1020);

  const rows = rowsOf(ann);
  expect([rows.length, rows.at(-1).title]).toEqual([9, "2.1998"]);
  expect([rowsOf(await open(place, "cy")), rowsOf(await open(place, "bob", { store }))]).toEqual([rows, rows]);
  expect((await place.log.readAll({ type: "note" })).length).toBe(2);
  await place.server.evict(place.name);
  await ann.patch("todos", "0", { done: true });
  expect(ann.confirmed.todos.get("0")).toEqual({ ...todo("0"), done: true });
});

test("old deletes go too, and a device that missed them starts again", async () => {
  const place = await topicIn("free");
  const { server, name, log } = place;
  const store = memoryStore();
  const away = await open(place, "bob", { store });
  await churn(away, 500, (changes, at) => changes.insert("todos", todo(`${at}`)));
  await away.client.close();
  const ann = await open(place, "ann");
  await churn(ann, 499, (changes, at) => changes.delete("todos", `${at + 1}`));
  await server.sql(name, "UPDATE log SET time = time - 31 * 86400000");
  await server.evict(name);
  const sizes = new Set();
  ann.subscribe(({ todos }) => sizes.add(todos.size));
  await churn(ann, 1100, (changes, at) => changes.patch("todos", "0", { title: `${at}` }));
  await expect.poll(async () => (await log.info()).events).toBeLessThan(1005);
  expect(await server.sql(name, "SELECT count(*) AS n FROM collection_rows")).toEqual([{ n: 2 }]);
  const rows = [todo("0", "1099")];
  expect([rowsOf(await open(place, "bob", { store })), await byReference(place), [...sizes]]).toEqual([
    rows,
    rows,
    [1],
  ]);
});

test("a topic that another writer began is indexed on demand, and keeps its history until its owner says", async () => {
  const place = await topicIn("free");
  const { server, name, log } = place;
  await log.configure({});
  const messages = Array.from({ length: 5000 }, (_, at) => ({
    type: "todos",
    key: "a",
    value: todo("a", `${at}`),
    headers: { operation: "upsert" },
  }));
  const headers = {
    authorization: `Bearer ${await server.token({ subject: "old", admin: ["**"] })}`,
    "content-type": "application/json",
  };
  await fetch(`${server.url}/v1/stream/${name}`, { method: "POST", body: JSON.stringify(messages), headers });
  const ann = await open(place, "ann");
  await ann.patch("todos", "a", { done: true });
  expect([rowsOf(ann), (await log.info()).events]).toEqual([[{ ...todo("a", "4999"), done: true }], 5001]);
  await log.configure({ compactChanges: true });
  await expect.poll(async () => (await log.info()).events).toBe(1001);
});

test("when a row's latest change is erased, a patch builds on the one before", async () => {
  const place = await topicIn("free");
  const ann = await open(place, "ann");
  await ann.insert("todos", todo("a", "Plain"));
  await ann.update("todos", todo("a", "Secret"));
  await place.log.ok("POST", "/erasures", { offset: ann.offset });
  await ann.patch("todos", "a", { done: true });
  expect(await byReference(place)).toEqual([{ ...todo("a", "Plain"), done: true }]);
});

test("a partitioned topic refuses a write by name", async () => {
  const { user } = await topicIn("free", { partitions: 2 });
  await expect(collections(user("ann").topic, TODOS).insert("todos", todo("a"))).rejects.toMatchObject({
    code: "needs_one_order",
  });
});

test("a write that waits is no event to a timeline or an optimistic projection of the same topic", async () => {
  const { client, topic } = (await topicIn("free")).user("ann");
  const db = collections(topic, TODOS);
  const lines = timeline(topic);
  const types = project(topic, { name: "t", initial: [], optimistic: true, reduce: (all, e) => [...all, e.type] });
  await Promise.all([db.ready, lines.ready, types.ready]);
  client.disconnect();
  const written = db.insert("todos", todo("a"));
  await topic.enqueue("note");
  await expect.poll(() => [lines.state.map(({ type }) => type), types.state]).toEqual([["note"], ["note"]]);
  client.reconnect();
  await written;
});

test("writes under an async schema are each laid once, and in the order of their calls", async () => {
  const { client, topic } = (await topicIn("free")).user("ann");
  let checks = 0;
  const slow = Promise.withResolvers();
  const todos = TODOS.todos.refine(async ({ title }) => ++checks && (title !== "Slow" || slow.promise));
  const db = collections(topic, { todos });
  await db.ready;
  await db.insert("todos", todo("a"));
  client.disconnect();
  checks = 0;
  const writes = Array.from({ length: 200 }, (_, at) => db.patch("todos", "a", { title: `${at}` }));
  writes.push(db.insert("todos", todo("b", "Slow")), db.insert("todos", todo("c")));
  await expect.poll(() => [...db.state.todos.keys()]).toEqual(["a", "c"]);
  expect(checks).toBeLessThan(1000);
  slow.resolve(true);
  await expect.poll(() => [...db.state.todos.keys()]).toEqual(["a", "b", "c"]);
  client.reconnect();
  await Promise.all(writes);
});

test.each(["websocket", "http"])(
  "over %s, writes outlast a rate limit, lapsing tokens and a retry",
  async (transport) => {
    const place = await topicIn("owned", { rateLimit: { limit: 20, per: "200ms" } });
    const token = () => place.server.token({ subject: "ann", admin: ["**"], expiresIn: "2s" });
    const [ann, bob] = [
      await open(place, "ann", { token, ...(transport === "http" && { transport }) }),
      await open(place, "bob"),
    ];
    await bob.insert("todos", todo("his"));
    await Promise.all([
      churn(ann, 50, (changes, at) => changes.insert("todos", todo(`${at}`))),
      ...Array.from({ length: 200 }, (_, at) => ann.patch("todos", `${at % 50}`, { title: `${at}` })),
    ]);
    await expect(ann.insert("todos", todo("his", "Hers"))).rejects.toMatchObject({ code: "rejected" });
    await bob.delete("todos", "his");
    await ann.client.outbox.refused.retry();
    await ann.client.flush();
    const rows = await byReference(place);
    expect([rows.length, rows[49].title, rows[50]]).toEqual([51, "199", { ...todo("his", "Hers"), owner: "ann" }]);
    await expect.poll(() => [rowsOf(ann), rowsOf(bob)]).toEqual([rows, rows]);
  },
);
