import { checkDraft } from "../../src/protocol/envelope.ts";
import { parseJson } from "../../src/protocol/json.ts";
import { MAX_SNAPSHOT_BYTES } from "../../src/protocol/keys.ts";
import { checkName } from "../../src/protocol/names.ts";
import type { Capability } from "../capability.ts";
import { readText } from "../http/body.ts";
import { invalid, refuseUnknown, timestamp, wholeNumber } from "../http/input.ts";
import { presentEvent } from "../log/message.ts";
import type { TopicRef } from "../topic/ref.ts";
import type { HistoryQuery, RawHistory } from "./history.ts";
import { KEY_TABLES } from "./key-index.ts";
import { MAX_HISTORY_EVENTS } from "./limits.ts";
import { keysPart } from "./part.ts";
import type { SnapshotInput } from "./snapshots.ts";

// A key is a parameter and not a segment, as a URL would resolve the keys "." and ".." away.
function keyOf(params: URLSearchParams): string {
  const key = params.get("key");
  if (!key) throw invalid("key", "given in the query", key);
  checkDraft({ type: "key", partitionkey: key });
  return key;
}

function nameIn(params: URLSearchParams, parameter: string): string | undefined {
  return params.has(parameter) ? checkName(params.get(parameter), parameter) : undefined;
}

async function history(topic: TopicRef, params: URLSearchParams): Promise<Response> {
  refuseUnknown(params, ["key", "after", "limit", "version", "time", "snapshot"]);
  const query: HistoryQuery = {
    key: keyOf(params),
    after: wholeNumber(params.get("after"), "after") ?? 0,
    limit: Math.min(wholeNumber(params.get("limit"), "limit") ?? Infinity, MAX_HISTORY_EVENTS),
    version: wholeNumber(params.get("version"), "version"),
    time: timestamp(params.get("time"), "time"),
    snapshot: nameIn(params, "snapshot"),
  };
  const { texts, offsets, state, ...rest } = await topic.call<RawHistory>("keys.read", query, { idempotent: true });
  const events = texts.map((text, at) => presentEvent(text, offsets[at] as string, topic.name));
  const snapshot = state === undefined ? "" : `"snapshot":{"state":${state}},`;
  return new Response(`{${snapshot}"events":[${events.join(",")}],${JSON.stringify(rest).slice(1)}`, {
    headers: { "content-type": "application/json" },
  });
}

/** A version, an index and snapshots for each key of a keyed topic. */
export const keys: Capability = {
  part: keysPart,
  tables: [KEY_TABLES],
  frames: { "keys.append": "publish" },
  routes: [
    {
      method: "GET",
      path: "/v1/topics/:topic/history",
      right: "subscribe",
      handle: ({ topic, url }) => history(topic, url.searchParams),
    },
    {
      method: "PUT",
      path: "/v1/topics/:topic/snapshots",
      right: "publish",
      async handle({ topic, url: { searchParams: params }, request }) {
        const input: SnapshotInput = {
          key: keyOf(params),
          name: checkName(params.get("name"), "name"),
          version: wholeNumber(params.get("version") ?? "", "version", 1) as number,
          state: await readText(request, MAX_SNAPSHOT_BYTES),
        };
        parseJson(input.state, "The body");
        await topic.call("keys.saveSnapshot", input, { idempotent: true });
        return new Response(null, { status: 204 });
      },
    },
    {
      method: "DELETE",
      path: "/v1/topics/:topic/snapshots",
      right: "admin",
      async handle({ topic, url: { searchParams: params } }) {
        refuseUnknown(params, ["key", "name"]);
        await topic.call(
          "keys.deleteSnapshots",
          { key: keyOf(params), name: nameIn(params, "name") },
          { idempotent: true },
        );
        return new Response(null, { status: 204 });
      },
    },
  ],
};
