import { DurableStream, stream } from "@durable-streams/client";
import { createStateSchema } from "@durable-streams/state";
import { z } from "zod";
import { collections } from "../../src/index.ts";
import { freshTopic } from "../support/http.ts";

export const CHAT = createStateSchema({
  users: { type: "user", primaryKey: "id", schema: z.object({ id: z.string(), name: z.string() }) },
  rooms: { type: "room", primaryKey: "number", schema: z.object({ number: z.number() }) },
});
export const user = (id, name = id) => ({ id, name });

export function chatOn(server) {
  const urlOf = (name) => `${server.url}/v1/stream/${name}`;
  const open = (name, options = {}, definitions = CHAT, given = {}) =>
    collections(server.connect({ reconnect: { delay: 5 }, ...options }).topic(name), definitions, given);
  const readBack = async (name) => (await stream({ url: urlOf(name), live: false })).json();

  /** A topic, and a way to write to it with the reference client. */
  async function reference() {
    const name = freshTopic();
    const handle = await DurableStream.create({ url: urlOf(name), contentType: "application/json" });
    const write = (...messages) => Promise.all(messages.map((message) => handle.append(JSON.stringify(message))));
    return { name, write };
  }

  return { open, readBack, reference };
}
