// A contender is a server in a process of its own, and its client in this one:
//
//   topic()               makes a new topic, and gives its name
//   writer(topic)         a connection of its own: `append(data)` resolves when the server has acknowledged it
//   reader(topic, hear)   a connection of its own, which gives `hear` the data of each event, from the start
//   member(topic, hear)   the same through a consumer group that acknowledges, if the contender has groups
//   stop()

import WebSocket from "ws";
import { startBare } from "./bare.ts";
import { startDurableStreams } from "./durable-streams.ts";
import { startNats } from "./nats.ts";
import { startTidelog } from "./tidelog.ts";

const STARTERS = { tidelog: startTidelog, bare: startBare, streams: startDurableStreams, nats: startNats };

// Node's own WebSocket always offers compression, which workerd takes up and NATS does not. So all get one that does not.
globalThis.WebSocket = class extends WebSocket {
  constructor(url, protocols) {
    super(url, protocols, { perMessageDeflate: false });
  }
};

/** Gives `work` newly started contenders: all, or those that `BENCH_ONLY` names, such as `tidelog,bare`. */
export async function withContenders(work, names = Object.keys(STARTERS)) {
  const only = process.env.BENCH_ONLY?.split(",") ?? names;
  const started = [];
  try {
    for (const name of names.filter((name) => only.includes(name))) {
      const contender = await STARTERS[name]();
      if (contender) started.push({ ...contender, name });
    }
    return await work(started);
  } finally {
    for (const contender of started) await contender.stop();
  }
}
