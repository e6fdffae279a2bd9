// A topic's projection: what it costs an append, and how soon a new device has its state. And writes to collections.
import { z } from "zod";
import { collections, project } from "../../src/index.ts";
import { startTidelog } from "./contenders/tidelog.ts";
import { interleaved, pump, scaled, seconds, significant, target } from "./measure.ts";
import { totals } from "./totals.ts";

/** About 400 kB of JSON. */
const ballast = (from) =>
  Array.from({ length: 4000 }, (_, at) => ({ id: `${from}-${at}`, done: false, text: `${from} ${at}`.padEnd(60) }));

const row = z.object({ id: z.string(), title: z.string() });
const WAYS = {
  awaited: { schema: row, together: false },
  "not awaited": { schema: row, together: true },
  "not awaited, async schema": { schema: row.refine(async () => true), together: true },
};

async function insertRows(topic, { schema, together }, count) {
  const db = collections(topic, { rows: schema });
  await db.ready;
  const writes = [];
  for (let at = 0; at < count; at++) {
    writes.push(db.insert("rows", { id: `${at}`, title: "A row" }));
    if (!together) await writes[at];
  }
  await Promise.all(writes);
}

export async function run() {
  const tidelog = await startTidelog({ worker: "test/bench/rules-worker.ts" });
  const fresh = () => `projection/${tidelog.topic()}`;
  async function append(topic, count) {
    const writer = tidelog.writer(topic);
    const time = await seconds(() => pump(writer, count, 800));
    await writer.close();
    return time;
  }
  async function withTopic(name, work) {
    const client = tidelog.connect();
    await work(client.topic(name));
    await client.close();
  }

  const count = scaled(100_000);
  const sizes = [
    { name: "23 kB", parts: 0 },
    { name: "8 MB", parts: 20 },
  ];
  const appends = await interleaved(
    sizes,
    async ({ parts }) => {
      const name = fresh();
      await withTopic(name, async (topic) => {
        for (let at = 0; at < parts; at++) await topic.publish("ballast", ballast(at));
      });
      return { "events/s": count / (await append(name, count)) };
    },
    3,
  );
  console.log(`Acknowledged appends under a projection, by the size of its state: ${count}, with 800 in flight`);
  console.table(appends);

  const topics = [1000, scaled(1_000_000)].map((events) => ({ name: `${events} events`, events, topic: fresh() }));
  for (const { topic, events } of topics) await append(topic, events);
  const opening = await interleaved(
    topics,
    async ({ topic }) => {
      const time = await seconds(() => withTopic(topic, (handle) => project(handle, totals).ready));
      return { ms: time * 1000 };
    },
    21,
  );
  console.log("A new device, from connect until its projection is ready");
  console.table(opening);
  target("a million events ÷ a thousand", opening[topics[1].name].ms / opening[topics[0].name].ms, { most: 2 });

  const writes = {};
  for (const [name, way] of Object.entries(WAYS)) {
    const time = (count) => seconds(() => withTopic(tidelog.topic(), (topic) => insertRows(topic, way, scaled(count))));
    await time(1000);
    writes[name] = { "2,500": significant(await time(2500)), "10,000": significant(await time(10_000)) };
    target(`10,000 inserts ÷ 2,500, ${name}`, writes[name]["10,000"] / writes[name]["2,500"], { most: 6 });
  }
  await tidelog.stop();
  console.log("Seconds for inserts into a collection");
  console.table(writes);
  return { appends, opening, writes };
}
