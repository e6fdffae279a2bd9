import { collectionSchema, defineEvents, type InferEvents, search } from "tidelog";
import { createWorker, type Rule, type TidelogEnv, topic } from "tidelog/worker";
import { z } from "zod";

const chat = defineEvents({ said: z.object({ text: z.string() }), pinned: z.object({ offset: z.string() }) });
type Chat = InferEvents<typeof chat>;

createWorker({
  rules: {
    "rooms/{id}/{part}/**": {
      schema: chat,
      async accept(event, { params, claims, reject }) {
        params.id satisfies string;
        params.part satisfies string;
        // @ts-expect-error The pattern has no such capture.
        params.other;
        // @ts-expect-error The schema has no such type.
        if (event.type === "shouted") return;
        if (event.type === "pinned") return claims?.moderator || reject("Only moderators pin");
        event.data.text = event.data.text.trim();
        // @ts-expect-error The text is a string.
        event.data.text = 1;
      },
    },
    "users/{user}": {
      accept(event, { params }) {
        event.type satisfies string;
        params.user satisfies string;
        // @ts-expect-error That is another pattern's capture.
        params.id;
      },
    },
    "boards/*": {
      schema: collectionSchema({ cards: z.object({ id: z.string() }) }),
      accept: ({ data }) => "operation" in data.headers,
    },
  },
});

// With no schema anywhere, the captures are still known.
createWorker({
  rules: {
    "users/{user}": {
      // @ts-expect-error The pattern has no such capture.
      accept: (_, { params }) => params.id,
    },
  },
});

interface Env extends TidelogEnv {
  MUTED: KVNamespace;
}

const rooms: Rule<"rooms/{id}", Chat, Env> = {
  schema: chat,
  accept: async (event, { env, params }) =>
    event.type === "said" && !(await env.MUTED.get(params.id + event.data.text)),
};
createWorker<Env>({ rules: { "rooms/{id}": rooms, "**": { accept: (_, { env }) => env.MUTED.get("all") } } });
createWorker({ rules: { "rooms/{id}": rooms } });

declare const env: Env;
const room = topic<Chat>(env, "rooms/1");
await room.publish("said", { text: "Welcome" });
// @ts-expect-error The data does not fit the type.
await room.publish("said", { offset: "1" });
// @ts-expect-error The schema gives the types too.
await topic(env, "rooms/1", { schema: chat }).publish("shouted", {});
search(room);

createWorker({
  rules: { "users/{user}": { accept: (_, { params }) => params.user.length > 0 } },
  presence: {
    "rooms/{id}": {
      join({ user, state }, { params, members }) {
        [user, params.id, members[0]?.user ?? ""] satisfies string[];
        // @ts-expect-error The pattern has no such capture.
        return [state, params.user];
      },
      // @ts-expect-error A member who has left has no state.
      leave: (member) => member.state,
    },
  },
});
