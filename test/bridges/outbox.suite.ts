import { describe, expect, test } from "vitest";
import { drainOutbox, relayOutbox, topicSink } from "../../src/node/bridge/index.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import { httpTopic } from "../support/http.ts";
import { gated, QUICKLY, watched } from "./support/fixture.ts";

/** A fresh outbox table, and a topic of the same name. */
export async function freshOutbox(world) {
  const { name, topic, http } = world.fresh();
  const outbox = world.backend.outbox({ table: name });
  await outbox.createTable();
  async function begin(...events) {
    const transaction = await world.backend.begin();
    for (const event of events) await transaction.add(outbox, { topic: name, type: "t", ...event });
    return transaction;
  }
  return {
    name,
    topic,
    http,
    outbox,
    begin,
    add: async (...events) => (await begin(...events)).commit(),
    data: async () => (await http.readAll()).map(({ data }) => data),
    drain: (options) => drainOutbox({ outbox, to: world.client, ...options }),
    relay: (options) => watched(relayOutbox({ outbox, to: world.client, interval: 20, retry: QUICKLY, ...options })),
  };
}

const failing = (message) => ({ send: () => Promise.reject(new TidelogError("forbidden", message)) });

export function outboxSuite(world) {
  describe("the outbox", () => {
    test("publishes what was committed, and nothing that was rolled back", async () => {
      const { add, begin, drain, data } = await freshOutbox(world);
      await add({ data: 1 });
      await (await begin({ data: 2 }, { data: 3 })).rollback();
      await add({ data: 4 });
      expect(await drain()).toEqual({ passed: 2, deadLetters: 0, more: false });
      expect(await data()).toEqual([1, 4]);
    });

    test("keeps any text, bytes and attribute as they were", async () => {
      const { add, drain, http } = await freshOutbox(world);
      const odd = "'); -- \\' \" ? $1 \0 🌊";
      const attributes = { traceparent: "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01", weight: 3 };
      await add({ id: odd, key: odd, subject: odd, data: { [odd]: odd }, attributes }, { data: Uint8Array.of(0, 255) });
      await drain();
      expect(await http.readAll()).toMatchObject([
        { id: odd, partitionkey: odd, subject: odd, data: { [odd]: odd }, ...attributes },
        { data_base64: "AP8=" },
      ]);
    });

    test("refuses a wrong event or table before it touches the database", async () => {
      const { outbox } = await freshOutbox(world);
      const transaction = await world.backend.begin();
      const add = (event) => transaction.add(outbox, { topic: "a", type: "t", ...event });
      await expect(add({ topic: "a//b" })).rejects.toMatchObject({ code: "invalid_topic" });
      await expect(add({ data: { n: 1n } })).rejects.toThrow("data.n is a bigint");
      await expect(add({ data: "x".repeat(600_000) })).rejects.toMatchObject({ code: "too_large" });
      await add({});
      await transaction.commit();
      expect(await outbox.figures()).toMatchObject({ pending: 1 });
      expect(() => world.backend.outbox({ table: "a; DROP TABLE b" })).toThrow("table must be");
    });

    test("its SQL makes a table that plain inserts can fill, long numbers whole", async () => {
      const { name, http } = world.fresh();
      const outbox = world.backend.outbox({ table: name });
      for (const statement of outbox.sql.split(";\n").filter(Boolean)) await world.backend.query(statement);
      await outbox.createTable();
      const rows = [
        `('${name}', 'k', '{"type": "t", "data": 9007199254740993}')`,
        `('${name}', 'k', '{oops')`,
        `('a//b', '', '{"type":"t"}')`,
      ];
      await world.backend.query(`INSERT INTO ${name} (topic, event_key, event) VALUES ${rows}`);
      expect(await drainOutbox({ outbox, to: world.client })).toMatchObject({ passed: 1, deadLetters: 2 });
      expect((await http.request("GET", "/events")).text).toMatch(/"partitionkey":"k".*"data":9007199254740993/);
      expect((await outbox.deadLetters.list()).map(({ error }) => error)).toEqual([
        expect.stringContaining("not valid JSON"),
        expect.stringContaining("not a topic name"),
      ]);
    });

    test("sets aside only the event that the topic refuses, with the reason, until it is replayed", async () => {
      const { add, drain, data, outbox, http } = await freshOutbox(world);
      await add({ data: 1 }, { id: "bad", key: "k", data: 2, expectedVersion: 1 }, { key: "k", data: 3 });
      expect(await drain()).toMatchObject({ passed: 2, deadLetters: 1 });
      const [row] = await outbox.deadLetters.list();
      expect(row).toMatchObject({ id: "bad", attempts: 1, error: expect.stringMatching(/^not_enabled: .*keyed/) });
      expect(Math.abs(Date.parse(row.lastFailure) - Date.now())).toBeLessThan(120_000);
      expect(await data()).toEqual([1, 3]);
      expect(await outbox.deadLetters.replay("other")).toBe(0);
      expect(await outbox.deadLetters.replay("bad")).toBe(1);
      expect(await drain({ to: () => ({ send: async () => {} }) })).toMatchObject({ passed: 1 });
      expect(await outbox.figures()).toEqual({ pending: 0, deadLetters: 0, oldestPendingAge: 0 });
      expect((await http.info()).events).toBe(2);
    });

    test("gives up at the limit on attempts, and keeps the last error", async () => {
      const { add, relay, outbox } = await freshOutbox(world);
      await add({ data: 1 });
      let tries = 0;
      const running = relay({
        to: () => ({ send: () => failing(`try ${++tries}`).send() }),
        retry: { ...QUICKLY, attempts: 3 },
      });
      await expect.poll(() => running.deadLetters).toHaveLength(1);
      expect(await outbox.deadLetters.list()).toMatchObject([{ attempts: 3, error: "forbidden: try 3" }]);
      expect(await outbox.deadLetters.discard()).toBe(1);
      expect(await outbox.deadLetters.list()).toEqual([]);
    });

    test("a topic that fails waits, in order, and holds up no other", async () => {
      const { name, add, relay, data, topic } = await freshOutbox(world);
      const other = httpTopic(world.server, `${name}-other`);
      await add({ data: 1 }, { data: 2 }, { data: 3 }, { topic: other.name, data: 4 });
      let sink = failing("no right");
      const to = (wanted) =>
        wanted === name ? { send: (...given) => sink.send(...given) } : topicSink(world.client.topic(wanted));
      const running = relay({ to, batchSize: 2, retry: { delay: "3s", backoff: "fixed" } });
      await expect.poll(other.readAll).toHaveLength(1);
      await expect
        .poll(() => running.health())
        .toMatchObject({ state: "failing", error: "forbidden: no right", lag: 3 });
      sink = topicSink(topic);
      await expect.poll(() => running.health()).toMatchObject({ state: "running", lag: 0, passed: 4 });
      expect(await data()).toEqual([1, 2, 3]);
    });

    test("a claim holds up its own key and no other", async () => {
      const { add, drain, data, topic } = await freshOutbox(world);
      await add({ key: "a", data: 1 }, { key: "a", data: 2 }, { key: "b", data: 3 });
      const slow = gated(topicSink(topic));
      const first = drain({ to: () => slow, batchSize: 1, claimFor: "1h" });
      await slow.held;
      expect(await drain()).toMatchObject({ passed: 1 });
      slow.open();
      await first;
      expect(await data()).toEqual([3, 1, 2]);
    });

    test("a claim expires, and its relay does no harm when it wakes", async () => {
      const { add, drain, relay, data, outbox } = await freshOutbox(world);
      await add({ key: "a", data: 1 }, { key: "a", data: 2 });
      const stuck = gated(failing("too late"));
      const first = drain({ to: () => stuck, batchSize: 1, claimFor: 100, retry: { attempts: 1 } });
      await stuck.held;
      relay();
      await expect.poll(outbox.figures).toMatchObject({ pending: 0 });
      stuck.open();
      await first;
      expect(await data()).toEqual([1, 2]);
      expect(await outbox.figures()).toMatchObject({ deadLetters: 0 });
    });

    test("relays that run together send each row once, and each key in order", async () => {
      const { add, relay, outbox } = await freshOutbox(world);
      const numbers = Array.from({ length: 60 }, (_, n) => n);
      await add(...numbers.map((n) => ({ key: `${(n * n) % 7}`, data: n })));
      const sent = [];
      const send = async (messages) => {
        await new Promise((resolve) => setTimeout(resolve, messages[0].event.data % 9));
        sent.push(...messages.map(({ event }) => event.data));
      };
      for (const batchSize of [2, 3, 5, 8]) relay({ to: () => ({ send }), batchSize, interval: 1, claimFor: "10s" });
      await expect.poll(outbox.figures).toMatchObject({ pending: 0 });
      const lanes = (list) => Object.groupBy(list, (n) => (n * n) % 7);
      expect(lanes(sent)).toEqual(lanes(numbers));
    });

    test.each(["relay", "drain"])(
      "a %s makes each topic's sink once, keeps a hundred, and closes them",
      async (how) => {
        const { add, relay, drain, outbox } = await freshOutbox(world);
        const topics = Array.from({ length: 102 }, (_, n) => `t${n}`);
        await add(...[...topics, ...topics.slice(-40)].map((topic) => ({ topic })));
        const [made, closed] = [[], []];
        const to = (topic) => made.push(topic) && { send: async () => {}, close: async () => void closed.push(topic) };
        if (how === "drain") await drain({ to, batchSize: 51 });
        else {
          const running = relay({ to, batchSize: 51 });
          await expect.poll(outbox.figures).toMatchObject({ pending: 0 });
          expect(closed).toEqual(["t0", "t1"]);
          await running.close();
        }
        expect([made, closed]).toEqual([topics, topics]);
      },
    );

    test("a batch is bounded in bytes", async () => {
      const { add, drain } = await freshOutbox(world);
      for (let n = 0; n < 10; n++) await add({ data: "x".repeat(500_000) });
      const sizes = [];
      await drain({ to: () => ({ send: async (messages) => void sizes.push(messages.length) }) });
      expect(sizes).toEqual([8, 2]);
    });

    test("sent rows are deleted after keepSent, and no others", async () => {
      const { name, add, drain } = await freshOutbox(world);
      const states = async () =>
        (await world.backend.query(`SELECT state FROM ${name} ORDER BY seq`)).map(({ state }) => state);
      await add({ data: 1 }, { key: "k", expectedVersion: 1 }, { data: 3 }, { data: 4 });
      expect(await drain({ batchSize: 2, batches: 1 })).toMatchObject({ more: true });
      expect(await states()).toEqual(["sent", "failed", "pending", "pending"]);
      await drain({ batchSize: 1, batches: 1, keepSent: 0 });
      expect(await states()).toEqual(["failed", "pending"]);
    });

    test("close lets the batch in hand finish", async () => {
      const { add, relay, outbox, topic } = await freshOutbox(world);
      await add({ data: 1 }, { data: 2 }, { data: 3 });
      const slow = gated(topicSink(topic));
      const running = relay({ to: () => slow, batchSize: 2 });
      await slow.held;
      const closed = running.close();
      slow.open();
      await closed;
      expect(await outbox.figures()).toMatchObject({ pending: 1 });
      expect(await running.health()).toMatchObject({ state: "closed", passed: 2 });
    });
  });
}
