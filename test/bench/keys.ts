import { aggregate } from "../../src/index.ts";
import { startServer } from "../../src/testing/server.ts";
import { median, significant } from "./measure.ts";

const BATCH = 5000;
/** Events of the key that is loaded, spread evenly over the topic at any size. */
const OWN = 50;
const ROUNDS = 51;

async function send(url, method, body) {
  const response = await fetch(url, { method, body: JSON.stringify(body) });
  const text = await response.text();
  if (!response.ok) throw new Error(text);
}

async function fill(url, size) {
  await send(url, "PUT", { keyed: true });
  const keyOf = (n) => (n % (size / OWN) === 0 ? "own" : `key-${n % 10_000}`);
  for (let from = 0; from < size; from += BATCH) {
    const events = Array.from({ length: BATCH }, (_, at) => ({
      type: "added",
      partitionkey: keyOf(from + at),
      data: 1,
    }));
    await send(`${url}/events`, "POST", events);
  }
}

async function medianMs(work) {
  const times = [];
  for (let round = 0; round < ROUNDS; round++) {
    const began = performance.now();
    await work(round);
    times.push(performance.now() - began);
  }
  return significant(median(times));
}

export async function run(sizes = [100_000, 1_000_000]): Promise<void> {
  await using server = await startServer();
  const table = {};
  for (const size of sizes) {
    await fill(`${server.url}/v1/topics/keys-${size}`, size);
    const topic = server.connect().topic(`keys-${size}`);
    const sums = aggregate(topic, { initial: 0, reduce: (sum, { data }) => sum + data });
    table[size] = {
      [`load of ${OWN} events`]: await medianMs(async () => {
        const { state } = await sums.load("own");
        if (state !== OWN) throw new Error(`The key has ${state} events rather than ${OWN}`);
      }),
      "command on a new key": await medianMs((round) =>
        sums.execute(`new-${round}`, () => ({ type: "added", data: 1 })),
      ),
    };
  }
  console.log("Median ms for one key, by events in the topic");
  console.table(table);
}
