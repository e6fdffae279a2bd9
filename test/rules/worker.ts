// A Worker with rules, written against the built package. `/test/…` shows what its hooks saw, and runs the app's own code.
import { aggregate, collectionSchema, consumerGroup, defineEvents, listScheduled, search, TidelogError } from "tidelog";
import * as shipped from "tidelog/worker";
import { createWorker, publish, publishToMany, topic } from "tidelog/worker";
import { z } from "zod";
import { meterObject, meterWorker } from "../support/meter/wrap.ts";

export const TidelogTopic = meterObject(shipped.TidelogTopic);
export const TidelogRelay = meterObject(shipped.TidelogRelay);

const text = z.object({ text: z.string().max(1000) });
const chat = defineEvents({
  said: text,
  pinned: text,
  renamed: { schema: text, version: 2, upcasters: [{ from: 1, upcast: ({ name }) => ({ text: name }) }] },
});

/** By topic: the texts that its hook has seen. */
const seen = new Map();
/** Hooks wait while their text is in here. Promises cannot cross requests, so they poll. */
const held = new Set();

/** What the hook does for a text. */
const TRICKS = {
  throws: () => {
    throw new Error("a secret of the app");
  },
  "throws nothing": () => {
    throw Object.create(null);
  },
  "fails once": (_, { topic }) => {
    if (seen.get(topic).filter((each) => each === "fails once").length === 1)
      throw new TidelogError("unavailable", "Later");
  },
  false: () => false,
  "swallows its rejection": (_, { reject }) => {
    try {
      reject("No");
    } catch {}
  },
  "breaks its data": (event) => {
    event.data.text = 1;
  },
  "loops its data": (event) => {
    event.data.self = event.data;
  },
  "is tagged": (event, { params, subject, claims, rights }) => {
    Object.assign(event.attributes, {
      room: params.id,
      by: subject,
      team: claims?.team,
      may: rights.join(),
      authid: "forged",
    });
  },
  "is moved": (event) => {
    event.key = "moved";
  },
  echoes: async (_, { env, topic: name }) => {
    await topic(env, name).publish("said", { text: "echo" });
    await publish(env, name, "said", { text: "echo" });
  },
  hangs: (_, { signal, topic }) =>
    new Promise(() => signal.addEventListener("abort", () => seen.get(topic).push("aborted"))),
};

function accept(event, context) {
  const { text } = event.data;
  seen.set(context.topic, [...(seen.get(context.topic) ?? []), text]);
  if (event.type === "pinned" && !context.claims?.moderator) return context.reject("Only moderators pin");
  event.data.text = text.trim();
  if (!held.has(text)) return TRICKS[text]?.(event, context);
  return (async () => {
    while (held.has(text)) await scheduler.wait(10);
  })();
}

const room = {
  schema: chat,
  accept,
  acceptSignal: accept,
  acceptRequest: accept,
  acceptPresence(member, { reject, subject }) {
    if (member.state === "async") return Promise.resolve();
    if (member.state?.away) reject("Nobody is away");
    member.state = { ...member.state, name: subject };
  },
  timeout: "20s",
};

const tidelog = createWorker({
  topics: { "relayed/*": { socketsPerObject: 1 }, "partitioned/*": { partitions: 4 } },
  rules: {
    "impatient/{id}": { ...room, timeout: 50 },
    "boards/*": {
      schema: collectionSchema({ cards: z.object({ id: z.string(), title: z.string() }) }),
      accept({ data }, { subject }) {
        if (data.headers.operation === "delete") return false;
        data.value.owner = subject;
      },
    },
    "unchecked/*": { accept: ({ type }) => type !== "message" },
    "free/**": {},
    "{layout}/{id}": room,
  },
});

const all = Array.fromAsync;
const TESTS = {
  seen: (_, name) => seen.get(name) ?? [],
  hold: (_, text) => void held.add(text),
  release: (_, text) => void held.delete(text),
  create: (_, options) => createWorker(options),
  publishToMany: async (env, ...given) =>
    (await publishToMany(env, ...given)).map(({ error, ...rest }) => ({ ...rest, code: error?.code })),
  publish: (env, name, events) => {
    const room = topic(env, name);
    return Promise.all(
      events.map(({ type, data, ...options }) => room.publish(type, data, options).catch(({ code }) => code)),
    );
  },
  async use(env, name) {
    const room = topic(env, name, { schema: chat });
    const lines = aggregate(room, { initial: [], reduce: (state, { data }) => [...state, data.text] });
    const { state } = await lines.execute("k", () => ({ type: "pinned", data: { text: "first words" } }));
    await room.enqueue("said", { text: "enqueued" });
    await room.publish("said", { text: "later" }, { delay: "1h" });
    await consumerGroup(room, "g").configure({});
    return {
      state,
      read: (await all(room.read())).map(({ data }) => data.text),
      found: await search(room, "words").count(),
      lag: (await consumerGroup(room, "g").info()).lag,
      scheduled: (await listScheduled(room)).total,
    };
  },
};

export default meterWorker({
  async fetch(request, env, ctx) {
    const test = TESTS[/^\/test\/(\w+)$/.exec(new URL(request.url).pathname)?.[1]];
    if (!test) return tidelog.fetch(request, env, ctx);
    try {
      return Response.json((await test(env, ...(await request.json()))) ?? null);
    } catch ({ code, message }) {
      return Response.json({ threw: { code, message } });
    }
  },
});
