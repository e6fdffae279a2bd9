import { internalsOf } from "../client/internals.ts";
import type { Topic } from "../client/topic.ts";
import type { CancelResult, ScheduledPage, ScheduledQuery } from "../protocol/schedule.ts";

/** One page of the events that are waiting for their time, the soonest first. A publisher sees only its own. */
export function listScheduled<T extends object>(topic: Topic<T>, query: ScheduledQuery = {}): Promise<ScheduledPage> {
  return internalsOf(topic).request("/scheduled", { query: { ...query } });
}

/** Cancels the event with the `id` that `publish` gave. True means that it will never be appended. */
export async function cancelScheduled<T extends object>(topic: Topic<T>, id: string): Promise<boolean> {
  return (await internalsOf(topic).request<CancelResult>("/scheduled", { method: "DELETE", query: { id } })).cancelled;
}
