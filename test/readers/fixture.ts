import { onTestFinished } from "vitest";
import { useTopics } from "../scaling/fixture.ts";
import { httpTopic } from "../support/http.ts";
import { until } from "../support/until.ts";
import { streamOf } from "../worker/serve.ts";

const SETTINGS = { relayed: { socketsPerObject: 1 }, partitioned: { partitions: 4 } };

/** `useTopics` under the meter. `as` gives a subject's ways to the topic, with a token that outlasts `passTime`. */
export function useReaders() {
  const topicIn = useTopics({ worker: `${import.meta.dirname}/worker.ts` });
  return async (layout) => {
    const topic = await topicIn(layout, SETTINGS[layout]);
    const { server, name, log } = topic;
    async function as(subject, grants = { subscribe: ["**"] }) {
      const token = await server.token({ subject, expiresIn: "1h", ...grants });
      const headers = { authorization: `Bearer ${token}` };
      return { headers, http: httpTopic(server, name, token), stream: streamOf(server, name, token) };
    }
    const hasSockets = (count) => until(async () => (await log.info()).sockets === count);
    return { ...topic, as, hasSockets, admin: await as("admin", { admin: ["**"] }) };
  };
}

/** One SSE response, read to its end. */
export async function openSse({ stream, headers }, offset = "now") {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const { body } = await fetch(`${stream.url}?live=sse&offset=${offset}`, { headers, signal: stop.signal });
  const response = { text: "", isOver: false };
  void (async () => {
    for await (const piece of body.pipeThrough(new TextDecoderStream())) response.text += piece;
    response.isOver = true;
  })().catch(() => {});
  return response;
}

/** Long polls of the events route, one after another. */
export function pollEvents({ http }, after, query = {}) {
  const reader = { events: [], pages: [], refusal: undefined };
  void (async () => {
    for (let next = after; reader.refusal === undefined; ) {
      const search = new URLSearchParams({ ...query, after: next, wait: "15s" });
      const { status, body } = await http.request("GET", `/events?${search}`);
      if (status !== 200) reader.refusal = body;
      else {
        reader.events.push(...body.events);
        reader.pages.push(body);
        next = body.next;
      }
    }
  })().catch(() => {});
  onTestFinished(() => {
    reader.refusal ??= null;
  });
  return reader;
}
