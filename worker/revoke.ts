import { isRecord } from "../src/protocol/json.ts";
import { checkTopicName } from "../src/protocol/names.ts";
import type { RevocationInfo, RevokeOptions } from "../src/protocol/revocation.ts";
import { revokeGlobally, revokeOn } from "./features/revocation/index.ts";
import { invalid, refuseUnknown, type TidelogEnv } from "./kernel/index.ts";
import { reach } from "./publish.ts";

/**
 * Refuses the tokens that a subject has been issued so far, and has `authorize` asked again. With `topic`, all that
 * the subject holds there has ended when it resolves. Without, it holds on every topic within 30 s. A token that is
 * issued after it has resolved works, which can make it take up to a second.
 */
export async function revoke(env: TidelogEnv, options: RevokeOptions): Promise<RevocationInfo> {
  if (!isRecord(options)) throw invalid("The options of revoke", "{ subject } or { subject, topic }", options);
  refuseUnknown(options, ["subject", "topic", "dropScheduled", "keepFor"]);
  const { topic, ...given } = options;
  if (topic === undefined) return revokeGlobally((name) => reach(env, name), given);
  return revokeOn(reach(env, checkTopicName(topic)), given);
}
