import { defineEvents, pipe } from "tidelog";
import { z } from "zod";
import { createWorker, topic } from "../../worker/entry.ts";

export { TidelogDirectory, TidelogRelay, TidelogTopic } from "../../worker/entry.ts";

const schema = defineEvents({ said: z.string() }, { strict: true });

/** It goes on once the topic has an event `go`. */
async function* answer(room, name) {
  yield `${name} begins`;
  while (!(await room.read({ types: "go" }).next()).value) await new Promise((wake) => setTimeout(wake, 50));
  yield " and ends";
}

const tidelog = createWorker({
  rules: {
    "closed/*": { schema },
    "judged/*": {
      schema,
      acceptStream: async (event, { subject, reject }) =>
        event.attributes.streamid.startsWith(subject) || reject("Use your own name"),
      acceptStop: ({ attributes }, { subject }) => subject === (attributes.authid ?? "host"),
    },
    "changed/*": { accept: (event) => void Object.assign(event, { subject: "seen" }) },
    "folded/*": {
      projection: {
        name: "lengths",
        initial: [],
        reduce(lengths, { data, attributes }) {
          if (data === "bad") throw new Error("Not that");
          return attributes.streamstatus === "done" ? [...lengths, data.length] : lengths;
        },
      },
    },
  },
  consumers: [
    {
      topic: "asked/*",
      group: "assistant",
      types: "asked",
      async handler(event, { env, topic: name, attempt, signal, caused }) {
        const room = topic(env, name);
        await pipe(room, answer(room, `Attempt ${attempt}`), { ...caused(), id: event.data, signal });
      },
    },
  ],
});

export default {
  async fetch(request, env, context) {
    const { pathname, searchParams } = new URL(request.url);
    if (pathname !== "/answer") return tidelog.fetch(request, env, context);
    const room = topic(env, searchParams.get("topic"));
    const source = searchParams.has("text") ? [searchParams.get("text")] : answer(room, "The route");
    return Response.json(await pipe(room, source, { id: "a" }));
  },
};
