import { type EventOptions, encodeDraft, toDraft } from "../../../src/protocol/draft.ts";
import { producedId } from "../../../src/protocol/envelope.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { randomId } from "../../../src/protocol/names.ts";
import type { Offset } from "../../../src/protocol/offset.ts";
import { Moved, type Operation, OWN_OBJECT_ONLY, type Partitions, settled, widen } from "../../contract/index.ts";
import { type Message, SCHEDULED, sizeOf, stampLines, type Write } from "../../kernel/index.ts";
import type { TopicRef } from "../../transport/index.ts";
import { readEvents } from "./http-binding.ts";
import { type Share, sharesOf } from "./shares.ts";

export interface AppendInput {
  /** Random, and new for each request. Events with no id get theirs from it. */
  producer: string;
}

export interface AppendResult {
  /** `null` for an event that is scheduled. */
  offsets: (Offset | null)[];
}

const judgedKey = (producer: string): string => `judged ${producer}`;

/** Refuses what an append of the call's events would, and stores nothing. */
export const rehearse: Operation<Partial<AppendInput>, void> = {
  name: "partitions.admit",
  right: "internal",
  effect: "write",
  partitions: OWN_OBJECT_ONLY,
  async run(topic, { producer = randomId() }, context) {
    const messages = stampLines(topic.name, context.caller.subject, context.lines, producer);
    await topic.rehearse(messages, context);
    // The append that follows takes these, so that a rule sees each event once.
    if (messages[0]?.verdict) topic.cache.set(judgedKey(producer), messages, 6 * sizeOf(context.lines));
  },
};

/** An error about one event of a share, as one about that event of the request. */
function inRequest({ indexes }: Share, total: number): (error: TidelogError) => never {
  return (error) => {
    const index = indexes[indexes.length === 1 ? 0 : (error.details.index as number)];
    if (index === undefined || error.retryable) throw error;
    const message = `Event ${index + 1} of ${total}: ${error.message.replace(/^Event \d+ of \d+: /, "")}`;
    throw new TidelogError(error.code, message, { details: { ...error.details, index } });
  };
}

/** Atomic in each partition. Where there are several, all check their share before any stores it. */
async function spreadAppend(
  partitions: Partitions<AppendInput, AppendResult>,
  { producer }: AppendInput,
): Promise<AppendResult> {
  const shares = sharesOf(partitions, producer);
  const isSplit = shares.length > 1;
  const inputFor = (partition: number): AppendInput => ({ producer: isSplit ? `${producer}.${partition}` : producer });
  if (isSplit) {
    stampLines(partitions.topic, "", partitions.lines);
    const check = (each: Share): Promise<unknown> =>
      partitions
        .callOther(each.partition, rehearse, inputFor(each.partition), each.lines)
        .catch(inRequest(each, partitions.lines.length));
    await settled(shares.map(check));
  }
  const offsets: AppendResult["offsets"] = [];
  const store = async ({ partition, indexes, lines }: Share): Promise<void> => {
    const result = await partitions.call(partition, inputFor(partition), lines);
    for (const [at, slot] of result.offsets.entries())
      offsets[indexes[at] as number] = slot && widen(partitions, partition, slot);
  };
  try {
    await settled(shares.map(store));
    return { offsets };
  } catch (error) {
    const stored = Object.keys(offsets).map(Number);
    if (stored.length === 0 || error instanceof Moved) throw error;
    const { code, message, details } = error as TidelogError;
    const partly = `Only some partitions took their events: "stored" has the indexes of those. ${message}`;
    throw new TidelogError(code, partly, { retryable: false, details: { ...details, stored } });
  }
}

/** Appends the call's events all or not at all, creating the topic if need be. */
export const append: Operation<AppendInput, AppendResult> = {
  name: "append",
  right: "publish",
  effect: "write",
  routes: ["POST /events"],
  async serve({ topic, request }) {
    const lines = await readEvents(request);
    if (lines.length === 0) return Response.json({ offsets: [] });
    return Response.json(await topic.call(append, { producer: randomId() }, { lines }));
  },
  partitions: { spread: spreadAppend, creates: true },
  run(topic, { producer }, context) {
    const messages =
      topic.cache.get<Message[]>(judgedKey(producer)) ??
      stampLines(topic.name, context.caller.subject, context.lines, producer);
    topic.cache.delete(judgedKey(producer));
    const store = (write: Write): AppendResult => {
      topic.ensure();
      topic.requireJson();
      const offsets = write
        .append(messages)
        .map(({ position }) => (position === SCHEDULED ? null : topic.offsetAt(position)));
      return { offsets };
    };
    return topic.write(context, store, { batches: () => [messages] });
  },
};

/** With an `id` it also retries when the object restarts. */
export async function publishOne(
  topic: TopicRef,
  type: string,
  data: unknown,
  options: EventOptions,
): Promise<{ id: string; offset: Offset | undefined }> {
  const lines = [encodeDraft(toDraft(type, data, options))];
  const producer = randomId();
  const { offsets } = await topic.call(append, { producer }, { lines, idempotent: options.id !== undefined });
  return { id: options.id ?? producedId(producer, 1), offset: offsets[0] ?? undefined };
}
