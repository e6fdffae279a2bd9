// What a program that was written against the release does with its client.
import { describe, expect, test } from "vitest";
import { collect, range } from "../../client/fixture.ts";
import { LAYOUTS } from "../../scaling/fixture.ts";
import { connectWith } from "./deployment.ts";

const sorted = (numbers) => numbers.toSorted((a, b) => a - b);
const publishAll = (topic, numbers) => Promise.all(numbers.map((n) => topic.publish("n", n, { key: `k${n % 5}` })));
const read = async (topic, options) => (await Array.fromAsync(topic.read(options))).map(({ data }) => data);

const ANY_VALUE = { "~standard": { version: 1, vendor: "test", validate: (value) => ({ value }) } };

/** `library` is the client of either release, and `topicIn` comes from `useTopics`. */
export function clientSuite(library, topicIn, layouts = LAYOUTS) {
  describe.each(layouts)("on a %s topic", (layout) => {
    async function open(settings = undefined) {
      const place = await topicIn(layout, settings);
      // It takes the one place on the topic's own object.
      if (layout === "relayed") await place.socket();
      const as = (subject, options) => connectWith(library, place, subject, options);
      return { as, log: place.log, ...as("ann") };
    }

    if (layout !== "partitioned")
      test("it writes to collections, in order, and reads them", async () => {
        const { as, topic } = await open();
        const db = library.collections(topic, { rows: ANY_VALUE });
        await Promise.all([db.insert("rows", { id: "a" }), db.insert("rows", { id: "b" }), db.delete("rows", "a")]);
        const other = library.collections(as("bob").topic, { rows: ANY_VALUE });
        await other.ready;
        expect([db, other].map(({ state }) => [...state.rows.keys()])).toEqual([["b"], ["b"]]);
      });

    test.each(["auto", "http"])("it publishes, enqueues and reads, with the transport %s", async (transport) => {
      const { client, topic } = (await open()).as("bob", { transport });
      const first = await topic.publish("n", 0, { id: "once", key: "k0" });
      expect(await topic.publish("n", 0, { id: "once", key: "k0" })).toMatchObject({ offset: first.offset });
      for (const n of range(9, 1)) await topic.enqueue("n", n, { key: `k${n % 5}` });
      await client.flush();
      expect(sorted(await read(topic))).toEqual(range(10));
      const [event, later] = await Array.fromAsync(topic.read({ key: "k0", types: "n" }));
      expect([event.id, event.attributes.authid, later.data]).toEqual(["once", "bob", 5]);
    });

    test("a named subscription hears history and live events, and resumes", async () => {
      const { topic, as } = await open();
      const reader = as("bob").topic;
      await publishAll(topic, range(5));
      const first = reader.subscribe({ name: "inbox", from: "start" });
      const before = collect(first);
      await first.ready;
      await publishAll(topic, range(5, 5));
      await expect.poll(() => sorted(before)).toEqual(range(10));
      await first.close();
      await publishAll(topic, range(5, 10));
      const after = collect(reader.subscribe({ name: "inbox", from: "start" }));
      await expect.poll(() => sorted(after)).toEqual(range(5, 10));
    });

    test("a group retries, publishes with its acks, and keeps dead letters for a replay", async () => {
      const { topic, as } = await open();
      const group = library.consumerGroup(topic, "g");
      let isMended = false;
      const options = { group: "g", types: "n", concurrency: 2, retry: { delay: 1 } };
      const consumer = library.consume(as("bob").topic, options, ({ data, key }, { attempt, publish, reject }) => {
        if (data === 1 && attempt === 1) throw new Error("Not yet");
        if (data === 2 && !isMended) return reject("Never");
        publish("done", data, { key });
      });
      await consumer.ready;
      await publishAll(topic, range(5));
      await expect.poll(group.info).toMatchObject({ acked: 4, retries: 1, deadLetters: 1 });
      expect(await group.deadLetters()).toMatchObject({ deadLetters: [{ error: "Never", event: { data: 2 } }] });
      isMended = true;
      expect(await group.replay("all")).toBe(1);
      await expect.poll(() => library.listGroups(topic)).toMatchObject([{ name: "g", acked: 5, deadLetters: 0 }]);
      await consumer.close();
      expect(sorted(await read(topic, { types: "done" }))).toEqual(range(5));
    });

    test("an aggregate appends by version, and loads from its snapshot", async () => {
      const { topic } = await open({ keyed: true });
      const sum = { name: "sum", initial: 0, reduce: (total, { data }) => total + data, snapshotEvery: 2 };
      const add = () => [1, 2].map((data) => ({ type: "added", data }));
      expect(await library.aggregate(topic, sum).execute("ada", add)).toMatchObject({ state: 3, version: 2 });
      // Only the snapshot can give this reducer a 3.
      const other = library.aggregate(topic, { ...sum, reduce: () => -1 });
      await expect.poll(() => other.load("ada")).toMatchObject({ state: 3, version: 2 });
      await expect(library.append(topic, "ada", add(), { expectedVersion: 1 })).rejects.toMatchObject({
        code: "version_conflict",
        details: { currentVersion: 2 },
      });
    });

    test("scheduled events are listed, cancelled and appended", async () => {
      const { topic } = await open();
      const { id } = await topic.publish("n", "never", { delay: "1h" });
      expect(await library.listScheduled(topic)).toMatchObject({ total: 1, scheduled: [{ id }] });
      expect(await library.cancelScheduled(topic, id)).toBe(true);
      await topic.publish("n", "soon", { delay: 50 });
      await expect.poll(() => read(topic)).toEqual(["soon"]);
    });

    test("a registered schema refuses what does not fit", async () => {
      const { topic } = await open();
      const registry = library.schemaRegistry(topic);
      await registry.put("n", { schema: { type: "number" } });
      expect(await registry.get("n")).toMatchObject({ version: 1, schema: { type: "number" } });
      expect(await registry.list()).toHaveLength(1);
      await expect(topic.publish("n", "text")).rejects.toMatchObject({ code: "schema_violation" });
      await registry.delete("n");
      await topic.publish("n", "text");
      expect(await read(topic)).toEqual(["text"]);
    });

    if (layout === "partitioned") {
      test("search is refused", async () => {
        const { topic } = await open({});
        await expect(library.search(topic, "tea").count()).rejects.toMatchObject({ code: "needs_one_order" });
      });
    } else {
      test("search finds events", async () => {
        const { topic } = await open({ search: { fields: ["title"] } });
        await Promise.all(["Crème brûlée", "Tea"].map((title) => topic.publish("dish", { title })));
        const { total, hits } = await library.search(topic, "creme").page();
        expect([total, hits[0].data.title]).toEqual([1, "Crème brûlée"]);
      });
    }

    test("signals, presence and requests reach another client", async () => {
      const { topic, as } = await open();
      const other = as("bob").topic;
      const listener = library.signals(other);
      const heard = collect(listener);
      const sender = library.signals(topic);
      await Promise.all([listener.ready, sender.ready]);
      sender.send("cursor", 7);
      await expect.poll(() => heard).toEqual([7]);

      const room = library.presence(topic);
      const member = library.presence(other, { state: "here" });
      await expect.poll(() => room.members).toMatchObject([{ user: "bob", state: "here" }]);
      expect(await library.listPresence(topic)).toMatchObject([{ user: "bob" }]);
      member.leave();
      await expect.poll(() => room.members).toEqual([]);

      await library.replyRemote(other, "double", ({ data }) => data * 2).ready;
      expect(await library.requestRemote(topic, "double", 21)).toBe(42);
    });
  });
}
