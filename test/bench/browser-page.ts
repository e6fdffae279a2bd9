// Runs in Chromium. Each function gives the seconds that its work took, and throws if the result is wrong.
import { openDB } from "idb";
import { connect, memoryStore, project } from "../../src/index.ts";

const freshClient = ({ url, token }, store) =>
  connect({ url, token, user: crypto.randomUUID(), store: store === "memory" ? memoryStore() : undefined });

async function timed(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

function expectSum(sum, count) {
  if (sum !== (count * (count - 1)) / 2) throw new Error(`The sum of ${count} orders came to ${sum}`);
}

export async function subscription({ access, store, topic, count }) {
  const client = freshClient(access, store);
  let sum = 0;
  const time = await timed(() => {
    const named = client.topic(topic).subscribe({ name: "bench", from: "start" });
    named.on("order.placed", (event) => {
      sum += event.data.n;
    });
    return named.ready;
  });
  expectSum(sum, count);
  await client.clear();
  return time;
}

export async function projection({ access, store, topic, count }) {
  const client = freshClient(access, store);
  const options = { name: "bench", version: 1, initial: 0, reduce: (sum, event) => sum + event.data.n };
  let total;
  const time = await timed(() => {
    total = project(client.topic(topic), options);
    return total.ready;
  });
  expectSum(total.state, count);
  await client.clear();
  return time;
}

export async function enqueue({ access, topic, count, sample }) {
  const client = freshClient(access);
  const orders = client.topic(topic);
  await client.flush();
  const calls = () => Array.from({ length: count }, (_, n) => orders.enqueue("order.placed", { ...sample, n }));
  const time = await timed(() => Promise.all(calls()));
  await client.flush();
  await client.clear();
  return time;
}

export async function rawIdb({ count, sample }) {
  const db = await openDB(crypto.randomUUID(), 1, { upgrade: (fresh) => fresh.createObjectStore("rows") });
  const time = await timed(() => {
    const { store, done } = db.transaction("rows", "readwrite");
    for (let n = 0; n < count; n++) store.put({ type: "order.placed", data: { ...sample, n } }, n);
    return done;
  });
  if ((await db.count("rows")) !== count) throw new Error("Rows are missing");
  db.close();
  return time;
}

/** Replays through a listener that yields to the event loop at every tenth event, so the network is far ahead of it. */
export async function slowReplay({ access, topic, count }) {
  const client = freshClient(access);
  const named = client.topic(topic).subscribe({ name: "slow", from: "start" });
  let next = 0;
  named.on("order.placed", async ({ data: { n } }) => {
    if (n !== next++) named.close();
    if (n % 10 === 0) await scheduler.yield();
    if (next % (count / 10) === 0) await globalThis.sampleHeap();
  });
  const time = await timed(() => named.ready);
  if (next !== count) throw new Error(`Only ${next} events came`);
  await client.clear();
  return time;
}
