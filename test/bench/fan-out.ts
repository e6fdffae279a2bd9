// 1,000 subscribers, each with a connection of its own, and 200 events a second.
import { setTimeout as sleep } from "node:timers/promises";
import { withContenders } from "./contenders/index.ts";
import { median, order, scaled, significant, target } from "./measure.ts";

const RATE = 200;
const SECONDS = 20;
/** How long after the last publish a contender has to deliver the rest. */
const GRACE_MS = 10_000;

async function measure(contender, subscribers) {
  const count = RATE * SECONDS;
  const topic = await contender.topic();
  const all = Promise.withResolvers();
  const lags = Array.from({ length: 4 }, () => []);
  const readers = [];
  let delivered = 0;
  for (let index = 0; index < subscribers; index++) {
    let next = 0;
    const hear = ({ n, at }) => {
      if (n !== next++) all.reject(new Error(`A subscriber of ${contender.name} got order ${n} out of turn`));
      if (index % 50 === 0) lags[Math.floor((n / count) * 4)].push(performance.now() - at);
      if (++delivered === count * subscribers) all.resolve();
    };
    readers.push(await contender.reader(topic, hear));
  }
  const writer = await contender.writer(topic);
  const start = performance.now();
  for (let n = 0; n < count; n++) {
    // Lag counts from when an event was due, so a publisher that is held up hides nothing.
    const due = start + (n * 1000) / RATE;
    if (due > performance.now()) await sleep(due - performance.now());
    writer.append(order(n, due)).catch(() => {});
  }
  await Promise.race([all.promise, sleep(GRACE_MS, undefined, { ref: false })]);
  const figures = { "delivered %": significant((100 * delivered) / (count * subscribers), 4) };
  for (const [quarter, list] of lags.entries()) {
    figures[`lag ms, Q${quarter + 1}`] = list.length > 0 ? Math.round(median(list)) : Number.NaN;
  }
  await Promise.race([Promise.allSettled([writer, ...readers].map((one) => one.close())), sleep(5000)]);
  return figures;
}

export async function run() {
  const subscribers = scaled(1000);
  const table = {};
  // One at a time, each on a new server: a contender that falls behind would go on working during the next one's turn.
  for (const name of ["tidelog", "bare", "streams", "nats"]) {
    await withContenders(
      async ([contender]) => {
        if (contender) table[name] = await measure(contender, subscribers);
      },
      [name],
    );
  }
  console.log(`${subscribers} subscribers, ${RATE} events a second for ${SECONDS} s; median lag in each quarter`);
  console.table(table);
  target("delivered %", table.tidelog["delivered %"], { least: 100 });
  target("lag, last quarter ÷ second", table.tidelog["lag ms, Q4"] / table.tidelog["lag ms, Q2"], { most: 1.25 });
  return table;
}
