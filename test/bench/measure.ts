// What every benchmark shares: the events, the rounds and the checks on what arrived.

/** `BENCH_SCALE=0.05` tries the benchmarks out at a small size. Such figures mean nothing. */
export const scaled = (count) => Math.max(1, Math.round(count * Number(process.env.BENCH_SCALE ?? 1)));
export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 5);

export const TYPE = "order.placed";
const NOTE = "Leave the parcel with the neighbour at number twelve if nobody answers, and ring twice please.";

/** With its type, about 250 bytes of JSON. */
export function order(n, at = 0) {
  return { n, at, customer: `customer-${n % 1000}`, total: 1999, items: [{ sku: "kettle-2l", count: 1 }], note: NOTE };
}

export const quantile = (values, q) => values.toSorted((a, b) => a - b)[Math.floor((values.length - 1) * q + 0.5)];
export const median = (values) => quantile(values, 0.5);
export const significant = (value, digits = 3) => Number(value.toPrecision(digits));

export async function seconds(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/**
 * Runs `measure` for each contender in turn, round after round, so that a busy spell falls on all of them. The first
 * round warms up and is dropped. Gives the median of each figure, by the contender's name.
 */
export async function interleaved(contenders, measure, rounds = ROUNDS) {
  const samples = contenders.map(() => []);
  for (let round = -1; round < rounds; round++) {
    for (const [index, contender] of contenders.entries()) {
      const figures = await measure(contender);
      if (round >= 0) samples[index].push(figures);
    }
  }
  const medians = (list) =>
    Object.fromEntries(Object.keys(list[0]).map((key) => [key, significant(median(list.map((one) => one[key])))]));
  return Object.fromEntries(contenders.map(({ name }, index) => [name, medians(samples[index])]));
}

/** Appends orders 0 to `count` - 1, and starts a new one whenever one of `window` is acknowledged. */
export async function pump(writer, count, window) {
  let next = 0;
  const lane = async () => {
    while (next < count) await writer.append(order(next++));
  };
  await Promise.all(Array.from({ length: window }, lane));
}

/** A listener that expects each of orders 0 to `count` - 1 once, and in order unless `anyOrder`. */
export function tally(count, { anyOrder = false } = {}) {
  const { promise: done, resolve, reject } = Promise.withResolvers();
  const seen = new Uint8Array(count);
  let heard = 0;
  function hear({ n, note }) {
    if (seen[n] !== 0 || note !== NOTE || (!anyOrder && n !== heard)) reject(new Error(`Order ${n} came as ${heard}`));
    seen[n] = 1;
    if (++heard === count) resolve();
  }
  return { hear, done };
}

/** Reads a topic from its start, and checks that it holds just these orders. Gives the time until the last. */
export async function replay(contender, topic, count, options) {
  const { hear, done } = tally(count, options);
  let reader;
  const time = await seconds(async () => {
    reader = await contender.reader(topic, hear);
    await done;
  });
  await reader.close();
  return time;
}

export async function filled(contender, count) {
  const topic = await contender.topic();
  const writer = await contender.writer(topic);
  await pump(writer, count, 800);
  await writer.close();
  return topic;
}

/** Prints a figure beside its target. `bound` is `{ least }` or `{ most }`. */
export function target(label, value, { least, most }) {
  const met = least === undefined ? value <= most : value >= least;
  const goal = least === undefined ? `at most ${most}` : `at least ${least}`;
  console.log(`${met ? "met   " : "MISSED"} ${label}: ${significant(value)} (${goal})`);
}
