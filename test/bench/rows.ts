// What Cloudflare would bill for an event: rows and requests, counted inside the objects.
import { setTimeout as sleep } from "node:timers/promises";
import { SAVE_NAMES_MS, SETTLE_MS } from "../../worker/scale/directory/limits.ts";
import { METERED_WORKER, takeReadings } from "../support/meter/read.ts";
import { httpJson, startTidelog } from "./contenders/tidelog.ts";
import { order, pump, significant, TYPE, tally, target } from "./measure.ts";

export async function run() {
  const tidelog = await startTidelog({ worker: METERED_WORKER });
  const counts = async () => (await takeReadings(tidelog.server)).bill;
  const table = {};

  /** Counts `work` on a topic that exists and a client that is connected, so that nothing happens for the first time. */
  async function meter(label, events, work, prepare = () => {}) {
    const topic = tidelog.topic();
    const writer = tidelog.writer(topic);
    await writer.append(order(0));
    await prepare(writer);
    // By then the directory has stored the new name.
    await sleep(SETTLE_MS + SAVE_NAMES_MS + 500);
    await counts();
    await work(writer, topic);
    const each = Object.entries(await counts()).map(([name, count]) => [name, significant(count / events)]);
    table[label] = Object.fromEntries(each);
    await writer.close();
  }

  async function inBatches(writer, from = 0) {
    for (let n = from; n < 20_000; n += 100) {
      await Promise.all(Array.from({ length: 100 }, (_, at) => writer.append(order(n + at))));
    }
  }

  const post = (size) => async (_writer, topic) => {
    const events = Array.from({ length: size }, (_, n) => ({ type: TYPE, data: order(n) }));
    for (let i = 0; i < 200; i++) await httpJson(tidelog, "POST", `${topic}/events`, events);
  };
  const drain = (how) => async (_writer, topic) => {
    const { hear, done } = tally(20_001, { anyOrder: true });
    const reader = await tidelog[how](topic, hear);
    await done;
    await reader.close();
  };

  try {
    await meter("client, batches of 100", 20_000, (writer) => inBatches(writer));
    await meter("client, lone events", 1000, (writer) => pump(writer, 1000, 1));
    await meter("HTTP, batches of 100", 20_000, post(100));
    await meter("HTTP, lone events", 200, post(1));
    await meter("replay", 20_000, drain("reader"), (writer) => inBatches(writer, 1));
    await meter("group, backlog", 20_000, drain("member"), (writer) => inBatches(writer, 1));
    await meter("client and group, lone events", 500, async (writer, topic) => {
      let heard = Promise.withResolvers();
      const member = tidelog.member(topic, () => heard.resolve());
      for (let n = 1; n <= 500; n++) {
        await heard.promise;
        heard = Promise.withResolvers();
        await writer.append(order(n));
      }
      await heard.promise;
      await member.close();
    });
  } finally {
    await tidelog.stop();
  }
  console.log("For each event");
  console.table(table);
  target("rows written, batches of 100", table["client, batches of 100"].rowsWritten, { most: 0.03 });
  target("rows written, a lone event", table["client, lone events"].rowsWritten, { most: 1.05 });
  target("rows written by a group", table["group, backlog"].rowsWritten, { most: 0.1 });
  return table;
}
