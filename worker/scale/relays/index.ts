import { toBase64 } from "../../../src/protocol/base64.ts";
import { MAX_SOCKETS } from "../../../src/protocol/limits.ts";
import { type Feature, type Operation, OWN_OBJECT_ONLY, type Scope, toAll } from "../../contract/index.ts";
import { count, type Revocation, type Row } from "../../kernel/index.ts";
import { type LivePage, recentRevocations, type Tail } from "../../transport/index.ts";
import { type Placed, partitionCount } from "../placement.ts";
import type { Relayed } from "./relays.ts";

/** `hub` is the object that holds the socket, by its number. */
type FromHolder = { hub: number };

const mergeTails = toAll<object, Tail>((tails) => ({ tail: tails.map(({ tail }) => tail).join(".") }));

function tailOf(topic: Scope, tails: boolean): Tail {
  if (!tails) topic.requireJson();
  return { tail: topic.tail, closed: topic.meta?.closed, ttl: topic.meta?.ttl };
}

/** A partition sends its pages only to the holders that have asked it for its tail. */
const tail: Operation<FromHolder & { tails: boolean }, Tail, Relayed> = {
  name: "tail",
  right: "internal",
  effect: "inspect",
  partitions: { spread: mergeTails },
  run(topic, { tails, hub }) {
    const result = tailOf(topic, tails);
    if (topic.partition !== undefined) topic.sockets.add(hub);
    return result;
  },
};

const listen: Operation<{ tails: boolean; bytes?: boolean }, Tail> = {
  name: "listen",
  right: "subscribe",
  effect: "inspect",
  frame: true,
  parse: ({ tails, bytes }) => ({ tails: !!(tails || bytes), bytes: !!bytes }),
  partitions: { spread: mergeTails },
  // Over HTTP there is only the answer.
  run: (topic, { tails }) => tailOf(topic, tails),
  // The socket listens before the tail is asked for, so that no page can fall between the two.
  onSocket({ connection, holder, call }, { tails, bytes }) {
    const before = connection.listening;
    connection.update({ listening: bytes ? "bytes" : tails ? "tails" : "pages" });
    return call(tail, { hub: holder, tails }).catch((error) => {
      connection.update({ listening: before });
      throw error;
    });
  },
};

/** Has the socket told of each change for as long as it is open: by a page if it listens, else by a `tail` frame. */
const watch: Operation<object, Tail> = {
  name: "watch",
  right: "subscribe",
  effect: "inspect",
  frame: true,
  parse: () => ({}),
  partitions: { spread: mergeTails },
  run: (topic) => tailOf(topic, true),
  onSocket({ connection, holder, call }) {
    connection.update({ listening: connection.listening ?? "tails", watches: true });
    return call(tail, { hub: holder, tails: true });
  },
};

/** It answers with the revocations that a socket may have passed on its way from the topic to the relay. */
export const relayJoined: Operation<FromHolder, Revocation[] | undefined, Relayed> = {
  name: "relay.join",
  right: "internal",
  effect: "manage",
  idempotent: true,
  partitions: OWN_OBJECT_ONLY,
  run(topic, { hub }) {
    topic.sockets.add(hub);
    return recentRevocations(topic.access.revocations);
  },
};

export const relayChanged: Operation<FromHolder & { hasClaims: boolean }, void, Relayed> = {
  name: "relay.changed",
  right: "internal",
  effect: "manage",
  idempotent: true,
  partitions: OWN_OBJECT_ONLY,
  async run(topic, { hub, hasClaims }) {
    if (hasClaims) await topic.claimed();
    await topic.sockets.refreshClaims(hub);
    topic.count("changed", 0);
  },
};

function pagesOf(topic: Placed, rows: Row[]): LivePage[] {
  const { partition } = topic;
  return rows.map((row, at) => ({
    after: topic.offsetAt(row.first - 1),
    next: topic.offsetAt(row.last),
    ...(topic.isJson ? { text: row.text } : { text: `"${toBase64(row.body)}"`, isBytes: true }),
    ...(at < rows.length - 1 && { more: true }),
    ...(partition !== undefined && { partition, partitions: partitionCount(topic) }),
  }));
}

/** The live tail: takes each commit to the sockets that listen, in this object and on relays. */
export const liveTail: Feature<Relayed> = {
  operations: [tail, listen, watch, relayJoined, relayChanged],
  settings: { socketsPerObject: count(MAX_SOCKETS) },
  hooks: (topic) => ({
    ...topic.sockets.hooks,
    committed(rows) {
      if (topic.isJson || topic.sockets.inUse.length > 0) topic.sockets.broadcast({ pages: pagesOf(topic, rows) });
    },
  }),
};
