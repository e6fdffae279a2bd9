import type { EventOptions } from "../src/protocol/draft.ts";
import { checkTopicName } from "../src/protocol/names.ts";
import type { Offset } from "../src/protocol/offset.ts";
import type { Reach } from "./contract/index.ts";
import { publishOne } from "./features/events/append.ts";
import { type TidelogEnv, TRUSTED } from "./kernel/index.ts";
import { currentOrigin } from "./scale/handlers.ts";
import { Router } from "./scale/router.ts";

/** In a handler, calls count as its object's: they stay within the platform's limits, and need no stub to reach it. */
export const reach: Reach = (env, topic) => new Router(env, topic, TRUSTED, currentOrigin());

/**
 * Publishes from the Worker's own code, through the binding and with no token. It resolves once the event is in the
 * log, or is scheduled, in which case it has no offset yet. With an `id` it also retries when the object restarts.
 */
export async function publish(
  env: TidelogEnv,
  topic: string,
  type: string,
  data?: unknown,
  options: EventOptions = {},
): Promise<{ id: string; offset: Offset | undefined }> {
  return publishOne(reach(env, checkTopicName(topic)), type, data, options);
}
