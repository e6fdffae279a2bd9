import { request } from "../client/link/http.ts";
import { TidelogError } from "../protocol/errors.ts";
import { topicPath } from "../protocol/names.ts";
import { decodeState, type TopicState } from "../protocol/state.ts";
import type { FoldParts, ProjectionOptions } from "./projection.ts";

/** An older server has no such route, and a topic whose state cannot be built leaves the page to fold for itself. */
const HAS_NONE = /^(not_found|handler_failed|needs_one_order|wrong_content_type)$/;

/** The topic's own state, if its rule has this projection. It waits for the server. */
export async function fetchState(
  { topic: { session, name: topic }, types }: FoldParts,
  { name, version }: Pick<ProjectionOptions, "name" | "version">,
  signal: AbortSignal,
): Promise<TopicState | undefined> {
  const ask = (): Promise<TopicState | undefined> =>
    request(session, `${topicPath(topic)}/state`, { query: { name, version, type: types }, signal });
  try {
    const answer = await session.persist(signal, ask);
    return answer?.offset ? { ...answer, state: decodeState(answer) } : undefined;
  } catch (error) {
    if (error instanceof TidelogError && HAS_NONE.test(error.code)) return undefined;
    throw error;
  }
}
