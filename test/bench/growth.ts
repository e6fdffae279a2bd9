// Whether a long log is slower than a short one.
import { httpJson, startTidelog } from "./contenders/tidelog.ts";
import { filled, interleaved, median, order, pump, ROUNDS, scaled, seconds, target } from "./measure.ts";

async function medianMs(times, work, before = () => {}) {
  const samples = [];
  for (let i = 0; i < times; i++) {
    await before();
    samples.push(1000 * (await seconds(work)));
  }
  return median(samples);
}

async function measure(tidelog, topic) {
  const writer = tidelog.writer(topic);
  const { offset } = await writer.append(order(0));
  const resume = await medianMs(30, async () => {
    const client = tidelog.connect();
    const subscription = client.topic(topic).subscribe({ from: offset });
    await subscription.ready;
    if (subscription.offset !== offset) throw new Error("The subscription is not at the tail");
    await client.close();
  });
  const append = await medianMs(200, () => pump(writer, 1, 1));
  const wake = await medianMs(
    20,
    () => pump(writer, 1, 1),
    () => tidelog.server.evict(topic),
  );
  await writer.close();
  return { "append ms": append, "resume ms": resume, "wake ms": wake };
}

export async function run() {
  const tidelog = await startTidelog();
  try {
    const sizes = [];
    for (const count of [100_000, 1_000_000].map(scaled)) {
      const topic = await filled(tidelog, count);
      const { tail } = await httpJson(tidelog, "GET", topic);
      if (!tail.endsWith(`0${count}`)) throw new Error(`The topic ends at ${tail}, not after ${count} events`);
      sizes.push({ name: `${count} events`, topic });
    }
    const table = await interleaved(sizes, ({ topic }) => measure(tidelog, topic), ROUNDS);
    console.table(table);
    const [short, long] = Object.values(table);
    for (const figure in short) target(`${figure}, long ÷ short`, long[figure] / short[figure], { most: 1.25 });
    return table;
  } finally {
    await tidelog.stop();
  }
}
