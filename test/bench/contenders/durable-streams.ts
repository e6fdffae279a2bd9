import { fork } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DurableStream, IdempotentProducer, stream } from "@durable-streams/client";
import { order, TYPE } from "../measure.ts";

const contentType = "application/json";
const encode = (data) => JSON.stringify({ type: TYPE, data });

/** `append` joins the calls that are made while a request is out. */
function writer(url) {
  const handle = new DurableStream({ url, contentType });
  return { append: (data) => handle.append(encode(data)), close() {} };
}

/** Its other way to write quickly, which acknowledges only by `flush`. The benchmark counts the better of the two. */
async function pumpAnotherWay(url, count, window) {
  const producer = new IdempotentProducer(new DurableStream({ url, contentType }), randomUUID());
  for (let n = 0; n < count; ) {
    for (const end = Math.min(n + window, count); n < end; n++) producer.append(encode(order(n)));
    await producer.flush();
  }
}

async function reader(url, hear) {
  const response = await stream({ url, offset: "-1", live: "sse" });
  response.subscribeJson(({ items }) => {
    for (const event of items) hear(event.data);
  });
  response.closed.catch(() => {});
  return { close: () => response.cancel() };
}

export async function startDurableStreams() {
  const folder = await mkdtemp(join(tmpdir(), "tidelog-bench-"));
  const server = fork(`${import.meta.dirname}/durable-streams-server.ts`, [folder], { stdio: "ignore" });
  const [origin] = await once(server, "message");
  let topics = 0;
  return {
    topic: async () => (await DurableStream.create({ url: `${origin}/${++topics}`, contentType })).url,
    writer,
    pumpAnotherWay,
    reader,
    async stop() {
      server.kill("SIGKILL");
      await once(server, "exit");
      await rm(folder, { recursive: true });
    },
  };
}
