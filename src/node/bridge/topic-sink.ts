import { internalsOf } from "../../client/internals.ts";
import type { Topic } from "../../client/topic.ts";
import { checkEventSize } from "../../protocol/envelope.ts";
import { TidelogError } from "../../protocol/errors.ts";
import { exceedsBytes } from "../../protocol/json.ts";
import { MAX_BODY_BYTES } from "../../protocol/limits.ts";
import type { BridgeSink } from "./contract.ts";
import { toJson } from "./message.ts";

/** A topic's name in a bridge has its server's host, so that two deployments can share a broker and topic names. */
export function placeOf<T extends object>(topic: Topic<T>): string {
  if (!topic?.context) throw new TidelogError("invalid_argument", "A topic is needed, as client.topic(name) gives");
  return `tidelog:${new URL(internalsOf(topic).session.url).host}/${topic.name}`;
}

/** Publishes each batch in one request, past the client's own outbox: the source is what keeps the events. */
export function topicSink<T extends object>(topic: Topic<T>): BridgeSink {
  return {
    name: placeOf(topic),
    async send(messages, signal) {
      const lines = messages.map(toJson);
      lines.forEach(checkEventSize);
      const body = `[${lines.join(",")}]`;
      if (exceedsBytes(body, MAX_BODY_BYTES))
        throw new TidelogError("too_large", "The batch is too large for a request");
      const answer = await internalsOf(topic).request<{ offsets?: unknown[] } | undefined>("/events", {
        method: "POST",
        headers: { "content-type": "application/cloudevents-batch+json" },
        body,
        signal,
      });
      if (answer?.offsets?.length !== lines.length) {
        throw new TidelogError("unavailable", "The answer is not from Tidelog: check the url and any proxy");
      }
    },
  };
}
