import { internalsOf } from "../../client/internals.ts";
import type { Topic } from "../../client/topic.ts";
import { ignore } from "../../client/waiting.ts";
import { type Duration, milliseconds } from "../../protocol/duration.ts";
import type { CloudEvent } from "../../protocol/envelope.ts";
import { quote, TidelogError } from "../../protocol/errors.ts";
import type { Ack, GroupInfo, GroupPlace, JoinRequest, PullRequest, PullResult } from "../../protocol/groups.ts";
import { checkName, randomId } from "../../protocol/names.ts";
import { jsonMembers, splitJson } from "../../protocol/raw-json.ts";
import type { BridgeSource, SourceMessage, SourceRun } from "./contract.ts";
import { TOPIC_WAIT_MS } from "./limits.ts";
import { textsOf } from "./message.ts";
import { reasonOf } from "./refusals.ts";
import { placeOf } from "./topic-sink.ts";

export interface TopicSourceOptions {
  /** The consumer group that keeps the bridge's place and its dead letters. Give each bridge its own. */
  group: string;
  /** Where a new group starts: `"start"` (the default), `"now"`, an offset or an RFC 3339 time. */
  from?: GroupPlace;
  /** Types or patterns. By default every event crosses. */
  types?: string[];
  /** How long a dead bridge keeps its batch from another. The default is the group's, 15 s. */
  lease?: Duration;
}

/** No outage of the sink and no crash of the bridge is an event's fault, so neither may make a dead letter. */
const PATIENCE = { retry: { attempts: "Infinity" }, quarantineAfter: Number.MAX_SAFE_INTEGER };

/** The JSON text of each delivered event. */
function eventTexts(pulled: string): string[] {
  const deliveries = splitJson(jsonMembers(pulled).get("deliveries") as string);
  return deliveries.map((delivery) => jsonMembers(delivery).get("event") as string);
}

/**
 * Reads a topic as a member of a consumer group. It uses the group's HTTP routes and not `consume`, whose handlers get
 * parsed data, in which a 64-bit integer has been rounded.
 */
export function topicSource<T extends object>(topic: Topic<T>, options: TopicSourceOptions): BridgeSource {
  const name = placeOf(topic);
  const { request, requestText } = internalsOf(topic);
  const path = `/groups/${encodeURIComponent(checkName(options?.group, "The group"))}`;
  const { from, types = null, lease } = options;
  if (lease !== undefined) milliseconds(lease, "lease");
  const member = `bridge-${randomId()}`;
  const settle = (acks: Ack[]): Promise<unknown> =>
    request(`${path}/ack`, { method: "POST", body: JSON.stringify({ acks }) });

  async function passOn(run: SourceRun, pulled: string): Promise<void> {
    const { deliveries, expiresIn, gap } = JSON.parse(pulled) as PullResult;
    if (gap) {
      const message = `Retention took ${gap.missed} events of ${quote(topic.name)} before they were bridged`;
      run.report(new TidelogError("gap", message, { details: gap }));
    }
    const [first] = deliveries;
    if (!first) return run.pass([]);
    const texts = eventTexts(pulled);
    const acks = deliveries.map(({ lease }): Ack => ({ lease }));
    const messages = deliveries.map(
      ({ event: { offset, ...event }, attempt, lease }, at): SourceMessage => ({
        read: () => ({ event: event as CloudEvent, ...textsOf(texts[at] as string) }),
        setAside: (reason) => acks.splice(at, 1, { lease, outcome: "reject", error: reasonOf(reason) }),
        redelivered: attempt > 1,
      }),
    );
    const renew = (): Promise<unknown> => settle([{ lease: first.lease, outcome: "extend" }]).catch(ignore);
    const renewing = setInterval(renew, Math.max(expiresIn / 3, 50));
    try {
      await run.pass(messages);
    } catch (error) {
      await settle(acks.map(({ lease }) => ({ lease, outcome: "retry", delay: 0 }))).catch(ignore);
      throw error;
    } finally {
      clearInterval(renewing);
    }
    await settle(acks);
  }

  return {
    name,
    async run(run) {
      const { signal, batchSize } = run;
      const join: JoinRequest = { from, types, lease };
      await request(path, { method: "PUT", body: JSON.stringify({ ...PATIENCE, ...join }), signal });
      await run.pass([]);
      while (!signal.aborted) {
        const pull: PullRequest = { member, max: batchSize, perKey: batchSize, wait: TOPIC_WAIT_MS };
        // A pull is never cut short: the events that it was about to bring would wait out their lease.
        await passOn(
          run,
          await requestText(`${path}/pull`, { method: "POST", body: JSON.stringify(pull), held: TOPIC_WAIT_MS }),
        );
      }
    },
    lag: async () => (await request<GroupInfo>(path)).lag,
  };
}
