// How long it takes to erase from a long log, and how long an append has to wait meanwhile.
import { erase } from "../../src/index.ts";
import { topicPath } from "../../src/protocol/names.ts";
import { startServer } from "../../src/testing/server.ts";
import { order, scaled, seconds, significant, TYPE } from "./measure.ts";

const BATCH = 1000;

export async function run() {
  const count = scaled(1_000_000);
  await using server = await startServer({ vars: { TIDELOG_SECRET: "a secret that is only for this benchmark" } });
  const tokenOf = (subject) => server.token({ subject, admin: ["**"] });
  async function post(subject, events) {
    const headers = { authorization: `Bearer ${await tokenOf(subject)}` };
    const response = await fetch(`${server.url}${topicPath("long")}/events`, {
      method: "POST",
      headers,
      body: JSON.stringify(events),
    });
    if (!response.ok) throw new Error(await response.text());
    return (await response.json()).offsets;
  }
  // One event in a hundred is the rare author's, spread over the whole log.
  let offset = "";
  for (let done = 0; done < count; done += BATCH) {
    const events = Array.from({ length: BATCH }, (_, n) => ({ type: TYPE, data: order(done + n) }));
    await post("rare", events.slice(0, BATCH / 100));
    [offset] = await post("busy", events.slice(BATCH / 100));
  }

  const topic = server.connect({ token: () => tokenOf("admin") }).topic("long");
  const total = Math.ceil(count / BATCH) * BATCH;
  const table = {};
  for (const [name, target, expected] of [
    ["one event", { offset }, 1],
    ["an author of 1%", { authid: "rare" }, total / 100],
    ["an author of all the rest", { authid: "busy" }, total - total / 100 - 1],
  ]) {
    let [isRunning, longest] = [true, 0];
    const appending = (async () => {
      while (isRunning) {
        longest = Math.max(longest, await seconds(() => topic.publish(TYPE, order(0))));
        await new Promise((wake) => setTimeout(wake, 50));
      }
    })();
    const time = await seconds(async () => {
      const { erased } = await erase(topic, target);
      if (erased !== expected) throw new Error(`${erased} events were erased, not ${expected}`);
    });
    isRunning = false;
    await appending;
    table[name] = { erased: expected, seconds: significant(time), "slowest append ms": significant(1000 * longest) };
  }
  console.log(`Erasing from ${total} events`);
  console.table(table);
  return table;
}
