import type { TopicContext } from "../client/context.ts";
import { request } from "../client/link/http.ts";
import { forgetErased } from "../client/subscription/forget-erased.ts";
import type { ErasureNews, KeptEvent } from "../protocol/erasure.ts";
import type { TidelogError } from "../protocol/errors.ts";
import { topicPath } from "../protocol/names.ts";
import type { Offset } from "../protocol/offset.ts";
import { MAX_ASKED_EVENTS } from "./limits.ts";

/**
 * For a reader that is no subscription. The function takes the news of each of its reads, and after an erasure clears
 * the device's other copies of the topic, as a subscription does. Nothing waits for that.
 */
export function erasureHeeder(topic: TopicContext, warn: (error: TidelogError) => void): (news: ErasureNews) => void {
  const { session } = topic;
  let heeded: Offset | undefined;
  return ({ lastErasure }) => {
    if (!lastErasure || lastErasure === heeded) return;
    heeded = lastErasure;
    session
      .persist(session.signal, () => forgetErased(topic, session.store, lastErasure))
      .catch((error) => session.signal.aborted || warn(error));
  };
}

/** The offsets of those of these events that the server knows to be erased. */
export async function erasedAmong(
  { session, name }: TopicContext,
  kept: readonly KeptEvent[],
  signal: AbortSignal,
): Promise<Offset[]> {
  const found: Offset[] = [];
  for (let from = 0; from < kept.length; from += MAX_ASKED_EVENTS) {
    const events = kept.slice(from, from + MAX_ASKED_EVENTS);
    const options = { method: "POST", body: JSON.stringify({ events }), signal };
    const { erased } = await request<{ erased: boolean[] }>(session, `${topicPath(name)}/erased`, options);
    found.push(...events.flatMap(({ offset }, at) => (erased[at] ? offset : [])));
  }
  return found;
}
