import type { BackPage } from "../../protocol/frames.ts";
import type { Offset } from "../../protocol/offset.ts";
import { jsonMembers, splitJson } from "../../protocol/raw-json.ts";
import type { Api, ApiOptions } from "./api.ts";

export const FILTERS = {
  type: { value: "pattern", multiple: true, help: "Only events of this type" },
  key: { value: "key", help: "Only events with this key" },
} as const;

export interface RawPage {
  /** Each event's JSON as the server has it, with its `offset`. */
  events: string[];
  next: Offset;
  upToDate: boolean;
  closed: boolean;
}

/** One page of a topic's history. `path` is the topic's. */
export async function readPage(api: Api, path: string, options: ApiOptions): Promise<RawPage> {
  const members = jsonMembers(await api.text(`${path}/events`, options));
  return {
    events: splitJson(members.get("events") ?? "[]"),
    next: JSON.parse(members.get("next") ?? ""),
    upToDate: members.get("upToDate") === "true",
    closed: members.get("closed") === "true",
  };
}

/** The place just before the last `count` events that pass `filters`. */
export async function placeOfLast(
  api: Api,
  path: string,
  count: number,
  filters: ApiOptions["query"],
): Promise<{ after: Offset; since?: undefined }> {
  for (let before = "now", left = count; ; ) {
    const query = { ...filters, before, limit: left, format: "count" };
    const page = await api.json<BackPage>(`${path}/events`, { query });
    left -= page.count;
    before = page.next;
    if (page.upToDate || left === 0) return { after: page.after };
  }
}
