// An answer of 500 tokens over 10 s: how long its tokens wait, what it writes, and what it takes to replay.
import { setTimeout as sleep } from "node:timers/promises";
import { pipe, readStream } from "../../src/index.ts";
import { topicPath } from "../../src/protocol/names.ts";
import { startServer } from "../../src/testing/server.ts";
import { METERED_WORKER, measure } from "../support/meter/read.ts";
import { interleaved, seconds, significant, target } from "./measure.ts";

const TOKENS = Array.from({ length: 500 }, (_, n) => ["The", " tide", " comes", " in", "."][n % 5]);
const TOKEN_MS = 20;
const TEXT = TOKENS.join("");

/** From the call until another client has the first token, beside the same for one event. */
async function firstToken(writer, reader) {
  const events = reader.subscribe({ from: "now", types: "said" });
  await events.ready;
  const firstChunkOf = (id) => {
    const chunks = readStream(reader, id)[Symbol.asyncIterator]();
    return chunks.next().then(() => void chunks.return());
  };
  async function* model(thinking) {
    await thinking;
    yield "The";
    await sleep(TOKEN_MS);
  }
  /** Each gives what resolves at the arrival, and what sends. */
  const arrivals = {
    "a lone publish": () => [
      new Promise((resolve) => events.once("said", resolve)),
      () => writer.publish("said", "The"),
    ],
    "a model's first token"(id) {
      const thinking = Promise.withResolvers();
      const piped = pipe(writer, () => model(thinking.promise), { id });
      return [firstChunkOf(id), () => Promise.all([thinking.resolve(), piped])];
    },
    "a token that opens its stream": (id) => [firstChunkOf(id), () => pipe(writer, model(), { id })],
  };
  const contenders = Object.entries(arrivals).map(([name, prepare]) => ({ name, prepare }));
  const measureOne = async ({ prepare }) => {
    const [arrived, send] = prepare(crypto.randomUUID());
    await sleep(30);
    let sent;
    const time = await seconds(() => {
      sent = send();
      return arrived;
    });
    await sent;
    return { ms: 1000 * time };
  };
  const table = await interleaved(contenders, measureOne, 60);
  await events.close();
  return table;
}

/** Gives the longest that a token took from the source to the last of the readers. */
async function answer(writer, readers, id) {
  const givenAt = [];
  async function* model() {
    const start = performance.now();
    for (const [n, token] of TOKENS.entries()) {
      await sleep(start + (n + 1) * TOKEN_MS - performance.now());
      for (const _ of token) givenAt.push(performance.now());
      yield token;
    }
  }
  let longest = 0;
  async function follow(topic) {
    let text = "";
    for await (const chunk of readStream(topic, id)) {
      longest = Math.max(longest, performance.now() - givenAt[text.length]);
      text += chunk;
    }
    if (text !== TEXT) throw new Error("The answer was not read as it was written");
  }
  await Promise.all([pipe(writer, model(), { id }), ...readers.map(follow)]);
  return longest;
}

export async function run() {
  await using server = await startServer({ worker: METERED_WORKER });
  const open = (name) => server.connect().topic(name);
  const first = await firstToken(open("first"), open("first"));
  const table = {};
  for (const count of [1, 20]) {
    const name = `chats/${count}`;
    const [writer, ...readers] = Array.from({ length: count + 1 }, () => open(name));
    const { offset } = await writer.publish("asked", "When?");
    let longest;
    const { bill } = await measure(server, async () => {
      longest = await answer(writer, readers, "answer");
    });
    const replay = await fetch(`${server.url}${topicPath(name)}/events?after=${offset}`);
    table[`${count} reading`] = {
      "longest wait ms": significant(longest),
      "rows written": bill.rowsWritten,
      "socket messages": bill.socketMessages,
      "replay bytes": (await replay.arrayBuffer()).byteLength,
    };
  }
  console.table(first);
  console.log(`An answer of ${TOKENS.length} tokens and ${TEXT.length} bytes, as the first stream of its topic`);
  console.table(table);
  const worst = (figure) => Math.max(...Object.values(table).map((row) => row[figure]));
  for (const name of ["a model's first token", "a token that opens its stream"]) {
    target(`${name} ÷ a lone publish`, first[name].ms / first["a lone publish"].ms, { most: 1.2 });
  }
  target("longest wait, ms", worst("longest wait ms"), { most: 250 });
  target("rows written", worst("rows written"), { most: 60 });
  target("replay, bytes", worst("replay bytes"), { most: 1.5 * TEXT.length + 1000 });
  return { first, ...table };
}
