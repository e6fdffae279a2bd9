// The heap of the isolate that holds the object, while a reader stalls and during a full replay.
import { once } from "node:events";
import WebSocket from "ws";
import { SUBPROTOCOL } from "../../src/protocol/frames.ts";
import { inspect } from "../support/inspector.ts";
import { startTidelog } from "./contenders/tidelog.ts";
import { pump, replay, scaled, significant, target } from "./measure.ts";

/** The most that was in use in each quarter of `work`: V8's heap and the buffers that it holds. */
async function peaks(inspector, work, live) {
  const samples = [];
  const timer = setInterval(async () => samples.push(await inspector.heap({ collect: live })), live ? 100 : 20);
  await work();
  clearInterval(timer);
  const quarter = (q) => samples.slice((samples.length * q) / 4, (samples.length * (q + 1)) / 4);
  return Object.fromEntries([0, 1, 2, 3].map((q) => [`MB, Q${q + 1}`, significant(Math.max(...quarter(q)))]));
}

async function stalledReader({ server, token }, topic) {
  const url = `${server.url.replace("http", "ws")}/v1/topics/${topic}/socket`;
  const socket = new WebSocket(url, SUBPROTOCOL, { headers: { authorization: `Bearer ${token}` } });
  await once(socket, "message");
  socket.send('{"op":"listen","ref":1}');
  await once(socket, "message");
  socket.pause();
  /** Reads on, and gives how much the server had queued for it. That is held outside the heap. */
  return async () => {
    let queued = 0;
    const drained = Promise.withResolvers();
    socket.on("message", (frame) => {
      queued += frame.length;
      if (`${frame}` === "pong") drained.resolve();
    });
    socket.resume();
    socket.send("ping");
    await drained.promise;
    socket.close();
    return significant(queued / 1e6);
  };
}

export async function run() {
  const count = scaled(1_000_000);
  const tidelog = await startTidelog({ miniflare: { inspectorPort: 0 } });
  try {
    using inspector = await inspect(tidelog.server);
    const table = {};
    for (const live of [false, true]) {
      const how = live ? "after collections" : "with garbage";
      const topic = tidelog.topic();
      const release = await stalledReader(tidelog, topic);
      const writer = tidelog.writer(topic);
      table[`stalled reader, ${how}`] = await peaks(inspector, () => pump(writer, count, 800), live);
      await writer.close();
      console.log(`${count} events; ${await release()} MB had been queued for the stalled reader`);
      table[`replay, ${how}`] = await peaks(inspector, () => replay(tidelog, topic, count), live);
    }
    console.table(table);
    for (const [name, row] of Object.entries(table))
      target(`MB, ${name}`, Math.max(...Object.values(row)), { most: 64 });
    return table;
  } finally {
    await tidelog.stop();
  }
}
