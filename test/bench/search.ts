import { startServer } from "../../src/testing/server.ts";

const BATCH = 5000;
/** Events that have the rare word, at any size. */
const RARE = 20;
const VOCABULARY = 50_000;
const WARM_UP_ROUNDS = 10;
const ROUNDS = 101;
const QUERIES = {
  "a rare word": "q=zeppelin",
  "the start of a rare word": "q=zepp",
  "a rare word, and a filter that all pass": "q=zeppelin&type=note",
  "a rare word in Japanese": "q=飛行船",
  "a filter that few pass": "data.customer.name=Ferdinand",
};

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

async function send(url, method, body) {
  const response = await fetch(url, { method, body: body && JSON.stringify(body) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** Eight words, the common ones much more often than the rest. */
function note(n, size) {
  const word = (at) => `w${Math.floor(VOCABULARY ** (((n * 8 + at) * Math.SQRT2) % 1)).toString(36)}`;
  const words = Array.from({ length: 8 }, (_, at) => word(at)).join(" ");
  const isRare = n % (size / RARE) === 0;
  const title = isRare ? `${words} zeppelin 大きな飛行船` : words;
  return { type: "note", data: { title, customer: { name: isRare ? "Ferdinand" : `Customer ${n % 1000}` } } };
}

async function fill(url, size) {
  await send(url, "PUT", { search: { fields: ["title", "customer.name"] } });
  const began = performance.now();
  for (let from = 0; from < size; from += BATCH) {
    const events = Array.from({ length: Math.min(BATCH, size - from) }, (_, at) => note(from + at, size));
    await send(`${url}/events`, "POST", events);
  }
  const seconds = (performance.now() - began) / 1000;
  const { bytes, databaseBytes } = await send(url, "GET");
  const [log, index] = [bytes, databaseBytes - bytes].map((amount) => Math.round(amount / size));
  return { "indexed appends/s": Math.round(size / seconds), "log bytes an event": log, "index bytes an event": index };
}

async function time(url, query, expected) {
  const began = performance.now();
  const { total } = await send(`${url}/search?${query}`, "GET");
  if (total !== expected) throw new Error(`${query} matched ${total} events rather than ${expected}`);
  return performance.now() - began;
}

export async function run(sizes = [100_000, 1_000_000]): Promise<void> {
  await using server = await startServer();
  const urls = sizes.map((size) => `${server.url}/v1/topics/search-${size}`);
  const filled = {};
  for (const [at, size] of sizes.entries()) filled[size] = await fill(urls[at], size);
  console.table(filled);

  const table = {};
  const measure = async (label, query, expected, rounds) => {
    const times = sizes.map(() => []);
    for (let round = -Math.min(WARM_UP_ROUNDS, rounds); round < rounds; round++) {
      // The sizes take turns, so that a busy spell on the machine falls on both.
      for (const [at, size] of sizes.entries())
        times[at][Math.max(0, round)] = await time(urls[at], query, expected(size));
    }
    const [small, large] = times.map(median);
    table[label] = { [sizes[0]]: +small.toFixed(2), [sizes[1]]: +large.toFixed(2), ratio: +(large / small).toFixed(2) };
  };
  for (const [label, query] of Object.entries(QUERIES)) await measure(label, query, () => RARE, ROUNDS);
  console.log("Median ms for a search over HTTP, by events in the topic. Goal: a ratio of at most 3 for a rare word");
  console.table(table);
  for (const [at, size] of sizes.entries()) {
    const began = performance.now();
    const { total, code } = await (await fetch(`${urls[at]}/search?q=w`)).json();
    if (total !== size && code !== "limit_exceeded") throw new Error(`A prefix that all have gave ${total ?? code}`);
    const ms = Math.round(performance.now() - began);
    console.log(`A prefix that all ${size} events have, eight times: ${code ?? "ranked"} after ${ms} ms`);
    await time(urls[at], QUERIES["a rare word"], RARE);
  }
}
