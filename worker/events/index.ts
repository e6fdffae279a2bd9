import { randomId } from "../../src/protocol/names.ts";
import type { Capability } from "../capability.ts";
import { PRODUCER_TABLES } from "../log/producers.ts";
import { readEvents } from "./http-binding.ts";
import { type AppendInput, eventsPart } from "./part.ts";
import { readRoute } from "./read-route.ts";

/** Publishing and reading events. */
export const events: Capability = {
  part: eventsPart,
  tables: [PRODUCER_TABLES],
  frames: { publish: "publish" },
  routes: [
    {
      method: "POST",
      path: "/v1/topics/:topic/events",
      right: "publish",
      async handle({ topic, request }) {
        const lines = await readEvents(request);
        const input: AppendInput = { producer: randomId() };
        return Response.json(lines.length > 0 ? await topic.call("append", input, { lines }) : { offsets: [] });
      },
    },
    {
      method: "GET",
      path: "/v1/topics/:topic/events",
      right: "subscribe",
      handle: ({ topic, url }) => readRoute(topic, url.searchParams),
    },
  ],
};
