// Every write in the table of operations, against every limit, on every layout.
import { describe, expect, test } from "vitest";
import { partitionOf } from "../../src/protocol/hash.ts";
import { MAX_EVENT_BYTES, MAX_REQUEST_EVENTS, MAX_STREAM_MESSAGES } from "../../src/protocol/limits.ts";
import { streamKey } from "../../src/protocol/streams.ts";
import { OPERATIONS } from "../../worker/features.ts";
import { httpGroup } from "../groups/setup.ts";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";
import { JSON_BODY, streamOf } from "../worker/serve.ts";

const MAX_BYTES = 400_000;
const topicIn = useTopics({ vars: { TIDELOG_MAX_BYTES: `${MAX_BYTES}` } });

/** All have one key, so that a partitioned topic takes them in one partition. */
const event = (data = 1) => ({
  specversion: "1.0",
  source: "/",
  id: crypto.randomUUID(),
  type: "t",
  partitionkey: "k",
  data,
});
const STREAM = [..."abcdefghijklmnopqrstuvwxyz"].find((id) => partitionOf(streamKey(id), 8) === partitionOf("k", 8));
const codeOf = ({ status, body }) => (status < 300 ? undefined : body.code);
const viaStream =
  (method) =>
  async ({ stream }, events) =>
    codeOf(await stream.request(method, JSON_BODY, JSON.stringify(events)));
const viaFrame = (frameOf) => async (writer, events) => {
  const { error, result } = await writer.socket.call(
    { producer: `p${Math.random()}`, seq: 1, ...(await frameOf(writer)) },
    events,
  );
  return (error ?? result?.outcomes?.[0].error)?.code;
};

/** For each operation: how to send it some events, and get the code of the refusal. `exempt` says why a limit cannot apply. */
const SAMPLES = {
  append: { send: async ({ http }, events) => codeOf(await http.request("POST", "/events", events)) },
  publish: { send: viaFrame(() => ({ op: "publish" })) },
  "keys.append": {
    send: viaFrame(async ({ http }) => {
      const { version } = await http.ok("GET", "/history?key=k&limit=0");
      return { op: "keys.append", key: "k", expectedVersion: version };
    }),
  },
  "keys.saveSnapshot": {
    exempt: { count: "It is one value" },
    send: async ({ http }, [{ data }]) =>
      codeOf(await http.request("PUT", "/snapshots?key=k&name=n&version=1", JSON.stringify([data, data, data]))),
  },
  "pipe.write": {
    async send(writer, events) {
      const open = viaFrame(() => ({ op: "pipe.write", id: STREAM, attempt: crypto.randomUUID(), timeout: 60_000 }));
      return open(writer, [JSON.stringify(`${events[0].data}`), ...events]);
    },
  },
  "groups.ack": {
    async send({ http }, publish) {
      const group = httpGroup(http);
      const [{ lease }] = await group.pull({ max: 1, wait: "10s" });
      const answer = await group.request("POST", "/ack", { acks: [{ lease, publish }] });
      return codeOf(answer) ?? answer.body.refused?.[0].error.match(/\((\w+)\)/)[1];
    },
  },
  "stream.write": { needsOneOrder: true, most: MAX_STREAM_MESSAGES, send: viaStream("POST") },
  "stream.create": {
    needsOneOrder: true,
    isFirst: true,
    most: MAX_STREAM_MESSAGES,
    exempt: { rate: "It is a topic's first write", room: "It is a topic's first write" },
    send: viaStream("PUT"),
  },
  "signals.send": { exempt: { room: "It stores nothing" }, send: viaFrame(() => ({ op: "signals.send" })) },
};

/** For each limit: its code, and how to get `send` to it. Resolves with the events that are then too much. */
const LIMITS = {
  size: ["too_large", () => [event("x".repeat(MAX_EVENT_BYTES))]],
  count: ["too_large", (_, __, { most = MAX_REQUEST_EVENTS }) => Array(most + 1).fill({ type: "t" })],
  rate: [
    "rate_limited",
    async ({ log }, send) => {
      await log.configure({ rateLimit: { limit: 1, per: "1h" } });
      expect(await send([event()])).toBeUndefined();
      return [event()];
    },
  ],
  room: [
    "storage_full",
    async ({ log }, send) => {
      expect(await send([event()])).toBeUndefined();
      await log.publish(event("x".repeat(MAX_BYTES)));
      return [event()];
    },
  ],
};

async function writerOn(layout, { isFirst, send }) {
  const topic = await topicIn(layout);
  const { server, name, log } = topic;
  if (!isFirst) {
    await log.configure({ keyed: true });
    await log.publish([event(), event()]);
    await httpGroup(log).join();
  }
  // It takes the one place on a relayed topic's own object.
  await topic.socket();
  const stream = streamOf(server, name, await server.token({ subject: "ann", admin: ["**"] }));
  const writer = { http: await topic.http("ann"), socket: await topic.socket("ann"), stream };
  return { topic, send: (events) => send(writer, events) };
}

test("each operation that takes what a client sends has a sample here", () => {
  const takers = [...OPERATIONS.values()].filter(
    ({ effect, right }) => (effect === "write" || effect === "signal") && right !== "internal",
  );
  expect(Object.keys(SAMPLES).sort()).toEqual(takers.map(({ name }) => name).sort());
});

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  for (const [name, sample] of Object.entries(SAMPLES)) {
    if (layout === "partitioned" && sample.needsOneOrder) {
      test(`${name} is refused by name`, async () => {
        const { send } = await writerOn(layout, sample);
        expect(await send([event()])).toBe("needs_one_order");
      });
      continue;
    }
    const limits = Object.keys(LIMITS).filter((limit) => !sample.exempt?.[limit]);
    test.each(limits)(`${name} is refused past the limit on %s, and appends nothing`, async (limit) => {
      const [code, reach] = LIMITS[limit];
      const { topic, send } = await writerOn(layout, sample);
      const tooMuch = await reach(topic, send, sample);
      const end = async () => (await topic.log.read({ after: "now" })).next;
      const before = await end();
      expect(await send(tooMuch)).toBe(code);
      expect(await end()).toBe(before);
    });
  }
});
