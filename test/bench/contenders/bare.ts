import { once } from "node:events";
import { startServer } from "../../../src/testing/server.ts";
import { TYPE } from "../measure.ts";

const EVENTS_A_FRAME = 100;

async function open(url) {
  const socket = new WebSocket(url.replace("http", "ws"));
  await once(socket, "open");
  return socket;
}

async function writer(url) {
  const socket = await open(`${url}?as=writer`);
  const acks = [];
  let batch = [];
  const flush = () => {
    if (batch.length > 0) socket.send(JSON.stringify(batch));
    batch = [];
  };
  socket.onmessage = ({ data }) => {
    for (const ack of acks.splice(0, Number(data))) ack();
  };
  const append = (data) =>
    new Promise((resolve) => {
      acks.push(resolve);
      if (batch.push({ type: TYPE, data }) === 1) queueMicrotask(flush);
      if (batch.length === EVENTS_A_FRAME) flush();
    });
  return { append, close: () => socket.close() };
}

/** It has no seam between history and the live tail, so the benchmarks give it one or the other. */
async function reader(url, hear) {
  const page = (after) => fetch(`${url}?after=${after}`);
  for (let [after, coming] = ["0", page(0)]; ; ) {
    const response = await coming;
    const text = await response.text();
    if (response.headers.get("next") === after) break;
    after = response.headers.get("next");
    coming = page(after);
    for (const row of JSON.parse(text)) for (const event of row) hear(event.data);
  }
  const socket = await open(`${url}?as=reader`);
  socket.onmessage = ({ data }) => {
    for (const event of JSON.parse(data)) hear(event.data);
  };
  return socket;
}

export async function startBare() {
  const server = await startServer({
    worker: `${import.meta.dirname}/bare-worker.ts`,
    miniflare: { durableObjects: { BARE: { className: "Bare", useSQLite: true } } },
  });
  let topics = 0;
  return { topic: () => `${server.url}/${++topics}`, writer, reader, stop: () => server.close() };
}
