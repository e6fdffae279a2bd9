import { setTimeout as sleep } from "node:timers/promises";
import { SUBPROTOCOL } from "../../src/protocol/frames.ts";
import { SOCKETS_PER_OBJECT } from "../../src/protocol/limits.ts";
import { topicPath } from "../../src/protocol/names.ts";
import { startServer } from "../../src/testing/server.ts";
import { probesOf, WORKER } from "../scaling/probes.ts";

const OPENED_TOGETHER = 100;
const LONE_EVENTS = 5;
const BURST = { events: 600, perSecond: 200 };
const PATIENCE_MS = 120_000;
const PADDING = "x".repeat(110);

/** A listening socket that checks that it gets the numbers from 0 on, each once. */
function listen(url, tally) {
  const socket = new WebSocket(`${url.replace("http", "ws")}/socket`, SUBPROTOCOL);
  let next = 0;
  return new Promise((resolve, reject) => {
    socket.onerror = () => reject(new Error("A socket did not open: is `ulimit -n` above twice their number?"));
    socket.onmessage = ({ data }) => {
      const frame = JSON.parse(data);
      if (frame.error) reject(new Error(frame.error.detail));
      else if (frame.op === "ready") socket.send('{"op":"listen","ref":1}');
      else if (frame.op === "reply") resolve(socket);
      else if (frame.op === "probe") socket.send(JSON.stringify({ op: "credit", nonce: frame.nonce }));
      for (const event of frame.events ?? []) tally[event.data.n === next++ ? "delivered" : "misplaced"]++;
    };
  });
}

async function measure(server, sockets, socketsPerObject) {
  const name = `crowd-${socketsPerObject}`;
  const url = server.url + topicPath(name);
  const call = async (method, path, body) => (await fetch(url + path, { method, body: JSON.stringify(body) })).json();
  await call("PUT", "", { socketsPerObject });
  const tally = { delivered: 0, misplaced: 0 };
  const crowd = [];
  while (crowd.length < sockets) {
    const length = Math.min(OPENED_TOGETHER, sockets - crowd.length);
    crowd.push(...(await Promise.all(Array.from({ length }, () => listen(url, tally)))));
  }
  const { relays } = await call("GET", "");
  const probes = probesOf(server, name);
  let published = 0;

  function publish() {
    const event = { type: "tick", data: { n: published++, padding: PADDING } };
    crowd[0].send(`{"op":"publish","producer":"bench","seq":${published}}\n${JSON.stringify(event)}`);
  }
  async function delivered() {
    for (const end = Date.now() + PATIENCE_MS; tally.delivered < published * sockets; await sleep(5)) {
      if (tally.misplaced || Date.now() > end)
        throw new Error(`Events were lost or out of order: ${JSON.stringify(tally)}`);
    }
  }
  /** What the topic's own object did for each event that `work` publishes, as the test Worker counts it. */
  async function costOf(work) {
    const count = async () => {
      const onRelays = await Promise.all(Array.from({ length: relays }, (_, at) => probes.relay(at + 1)));
      return { ...(await probes.home()), calls: onRelays.reduce((sum, { calls }) => sum + calls, 0), published };
    };
    const before = await count();
    const ms = await work();
    const after = await count();
    const each = (figure) =>
      Number(((after[figure] - before[figure]) / (after.published - before.published)).toFixed(2));
    return {
      "own sockets": after.sockets,
      relays,
      "own sends": each("sent"),
      "relay calls": each("calls"),
      "rows written": each("written"),
      ms: Math.round(ms),
    };
  }

  // The first event creates tables.
  publish();
  await delivered();
  const lone = await costOf(async () => {
    const times = [];
    while (times.length < LONE_EVENTS) {
      const start = performance.now();
      publish();
      await delivered();
      times.push(performance.now() - start);
      // Long enough for the fan-out not to be behind.
      await sleep(500);
    }
    return times.sort((a, b) => a - b)[LONE_EVENTS >> 1];
  });
  const burst = await costOf(async () => {
    const start = performance.now();
    for (let sent = 1; sent <= BURST.events; sent++) {
      publish();
      const early = start + (sent * 1000) / BURST.perSecond - performance.now();
      if (early > 0) await sleep(early);
    }
    await delivered();
    return performance.now() - start;
  });
  for (const socket of crowd) socket.close();
  return { [`${socketsPerObject} an object, lone events`]: lone, [`${socketsPerObject} an object, a stream`]: burst };
}

export async function run(sockets = 5000): Promise<void> {
  const table = {};
  for (const socketsPerObject of [SOCKETS_PER_OBJECT, Math.ceil(sockets / 20)]) {
    await using server = await startServer({ worker: WORKER });
    Object.assign(table, await measure(server, sockets, socketsPerObject));
  }
  console.log(
    `${sockets} sockets on one topic; each got every event once, in order. Sends, calls and rows are for one event.`,
  );
  console.log(
    `ms: until the last socket has a lone event, or all ${BURST.events} of a stream of ${BURST.perSecond} a second`,
  );
  console.table(table);
}
