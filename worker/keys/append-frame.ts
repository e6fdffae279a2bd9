import { producedId } from "../../src/protocol/envelope.ts";
import { quote, TidelogError } from "../../src/protocol/errors.ts";
import type { AppendFrame, AppendReply } from "../../src/protocol/keys.ts";
import type { Caller } from "../auth/caller.ts";
import type { CallContext } from "../capability.ts";
import { checkPublishFrame } from "../events/publish-frame.ts";
import { sizeOf } from "../log/appender.ts";
import type { Commit } from "../log/commit.ts";
import { type Message, Stamper } from "../log/message.ts";
import { Producer } from "../log/producers.ts";
import type { TopicCore } from "../topic/core.ts";
import { requireIndex } from "./build.ts";
import type { KeyIndex } from "./key-index.ts";

type EventMessage = Required<Message>;

function stampBatch(core: TopicCore, frame: AppendFrame, { caller, lines }: CallContext): EventMessage[] {
  const { key, expectedVersion, producer, seq } = frame;
  checkPublishFrame({ ...frame, op: "publish" }, lines);
  if (!(Number.isSafeInteger(expectedVersion) && expectedVersion >= 0)) {
    throw new TidelogError("invalid_frame", `expectedVersion must be a whole number, not ${quote(expectedVersion)}`);
  }
  const stamper = new Stamper({ topic: core.name, subject: caller.subject });
  const messages = stamper.stampAll(lines, (at) => producedId(producer, seq + at)) as EventMessage[];
  for (const [at, { event }] of messages.entries()) {
    if (key == null || event.partitionkey !== key) {
      throw new TidelogError("invalid_frame", `Event ${at + 1} does not have the frame's key, ${quote(key)}`);
    }
    event.expectedversion = expectedVersion + at;
  }
  return messages;
}

/** The positions that the frame's events got when it was first sent, if it has been. */
function earlierPositions(producer: Producer, seq: number, count: number): number[] | undefined {
  const fates = Array.from({ length: count }, (_, at) => producer.fateOf(seq + at));
  if (fates.every((fate) => fate === undefined)) return undefined;
  if (fates.every((fate) => typeof fate === "number")) return fates;
  throw new TidelogError(
    "conflict",
    "The producer has used these numbers before, and what became of them is forgotten",
  );
}

function appendBatch(
  core: TopicCore,
  index: KeyIndex,
  commit: Commit,
  frame: AppendFrame,
  messages: EventMessage[],
  caller: Caller,
): AppendReply {
  const { key, expectedVersion, seq } = frame;
  const version = expectedVersion + messages.length;
  const producer = new Producer(core, caller.subject, frame.producer);
  const earlier = earlierPositions(producer, seq, messages.length);
  if (!earlier) {
    requireIndex(core);
    core.appender.limiter.charge(caller, messages.length);
  }
  const placements = earlier?.map((position) => ({ position, duplicate: true })) ?? commit.append(messages, caller);
  const offsets = placements.map(({ position }) => core.offsetAt(position));
  const duplicates = placements.filter(({ duplicate }) => duplicate).length;
  if (duplicates === messages.length) {
    if (earlier) core.count("duplicates", duplicates);
    // Events that were found by their ids may be at any version.
    const last = placements.at(-1)?.position ?? 0;
    return { version: earlier ? version : index.versionAt(key, "position", last), offsets };
  }
  if (duplicates > 0) {
    throw new TidelogError("conflict", "Some of these events have ids that are taken, so none was appended");
  }
  for (const [at, { position }] of placements.entries()) producer.record(seq + at, position);
  producer.save(frame.settled ?? 0);
  const stamps = messages.map(({ event: { id, source, time, authid } }) => ({ id, source, time, authid }));
  return { version, offsets, stamps };
}

/** Appends to one key, all or nothing. A frame that is sent again gets its first answer, not a conflict with itself. */
export function appendFrame(
  core: TopicCore,
  index: KeyIndex,
  frame: AppendFrame,
  context: CallContext,
): Promise<AppendReply> {
  const { caller, lines, peer } = context;
  return core.countRefusals(lines.length, () => {
    const messages = stampBatch(core, frame, context);
    const work = (commit: Commit): AppendReply => {
      core.ensure();
      return appendBatch(core, index, commit, frame, messages, caller);
    };
    return core.appender.submit(work, sizeOf(lines), peer ?? frame.producer);
  });
}
