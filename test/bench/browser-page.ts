// Runs in Chromium. Each function gives the time that its work took, and throws if the result is wrong.
import { openDB } from "idb";
import { connect, countEvents, memoryStore, project, timeline } from "../../src/index.ts";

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

/** Milliseconds to a room's last events on a new device, and to its stored screen in the next client. */
export async function firstScreen({ access, topic }) {
  const open = async (shown) => {
    const start = performance.now();
    const client = connect(access);
    const lines = timeline(client.topic(topic), { last: 50 });
    if (shown === "loaded") client.disconnect();
    await lines[shown];
    const ms = performance.now() - start;
    if (lines.state.length !== 50) throw new Error(`The screen has ${lines.state.length} events`);
    // The bytes include all that it takes to be live, by when the screen has been stored.
    if (shown === "ready") await new Promise((wake) => setTimeout(wake, 500));
    await client.close();
    return ms;
  };
  return { ms: await open("ready"), "ms from the store": await open("loaded") };
}

export async function unreadCounts({ access, places, expected }) {
  const start = performance.now();
  const client = connect(access);
  const counts = places.map(({ topic, after }) => countEvents(client.topic(topic), { after, types: "order.*" }));
  await Promise.all(counts.map(({ ready }) => ready));
  const ms = performance.now() - start;
  if (counts.some(({ state }) => state !== expected)) throw new Error("A count is wrong");
  await client.close();
  return { ms };
}
