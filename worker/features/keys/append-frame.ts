import { type CloudEvent, type Draft, producedId } from "../../../src/protocol/envelope.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { AppendFrame, AppendReply } from "../../../src/protocol/keys.ts";
import { byKey, type Operation } from "../../contract/index.ts";
import {
  type CallContext,
  type Caller,
  type Given,
  type Message,
  type Numbering,
  Producer,
  parseNumbering,
  Stamper,
  type Topic,
  type Write,
  wholeNumber,
} from "../../kernel/index.ts";
import { requireIndex } from "./build.ts";
import { KeyIndex } from "./key-index.ts";
import { checkEdition } from "./versions.ts";

type EventMessage = Message & { event: CloudEvent & Draft };

type KeyAppend = Numbering & Pick<AppendFrame, "key" | "expectedVersion" | "edition">;

function parseAppend(given: Given, lines: string[]): KeyAppend {
  const { key, expectedVersion } = given;
  const numbering = parseNumbering(given, lines);
  if (typeof key !== "string")
    throw new TidelogError("invalid_frame", `The frame's key must be text, not ${quote(key)}`);
  if (typeof expectedVersion !== "number" || !Number.isSafeInteger(expectedVersion) || expectedVersion < 0) {
    throw new TidelogError("invalid_frame", `expectedVersion must be a whole number, not ${quote(expectedVersion)}`);
  }
  return { ...numbering, key, expectedVersion, edition: wholeNumber(given.edition, "edition") };
}

function stampBatch(topic: Topic, frame: KeyAppend, { caller, lines }: CallContext): EventMessage[] {
  const { key, expectedVersion, producer, seq } = frame;
  const stamper = new Stamper({ topic: topic.name, subject: caller.subject });
  const messages = stamper.stampAll(lines, (at) => producedId(producer, seq + at)) as EventMessage[];
  for (const [at, { event }] of messages.entries()) {
    if (event.partitionkey !== key) {
      throw new TidelogError("invalid_frame", `Event ${at + 1} does not have the frame's key, ${quote(key)}`);
    }
    event.expectedversion = expectedVersion + at;
  }
  return messages;
}

/** The positions that the frame's events got when it was first sent, if it has been. */
function earlierPositions(producer: Producer, seq: number, count: number): number[] | undefined {
  const results = Array.from({ length: count }, (_, at) => producer.resultOf(seq + at));
  if (results.every((result) => result === undefined)) return undefined;
  if (results.every((result) => typeof result === "number")) return results;
  throw new TidelogError(
    "conflict",
    "The producer has used these numbers before, and what became of them is forgotten",
  );
}

function appendBatch(
  topic: Topic,
  write: Write,
  frame: KeyAppend,
  messages: EventMessage[],
  caller: Caller,
): AppendReply {
  const { key, expectedVersion, seq } = frame;
  const version = expectedVersion + messages.length;
  const producer = Producer.of(topic, caller.subject, frame.producer, write);
  const earlier = earlierPositions(producer, seq, messages.length);
  if (!earlier) {
    requireIndex(topic, "expectedVersion");
    checkEdition(topic, frame, expectedVersion, "version_conflict");
  }
  const placements = earlier?.map((position) => ({ position, duplicate: true })) ?? write.append(messages);
  const offsets = placements.map(({ position }) => topic.offsetAt(position));
  const duplicates = placements.filter(({ duplicate }) => duplicate).length;
  if (duplicates === messages.length) {
    if (earlier) topic.count("duplicates", duplicates);
    // Events that were found by their ids may be at any version.
    const last = placements.at(-1)?.position ?? 0;
    return { version: earlier ? version : new KeyIndex(topic).versionAt(key, "position", last), offsets };
  }
  if (duplicates > 0) {
    throw new TidelogError("conflict", "Some of these events have ids that are taken, so none was appended");
  }
  for (const [at, { position }] of placements.entries()) producer.record(seq + at, position);
  producer.save(frame.settled ?? 0, write);
  // With no stamps, the caller reads what was stored.
  if (messages.some(({ isRewritten }) => isRewritten)) return { version, offsets };
  const stamps = messages.map(({ event: { id, source, time, authid } }) => ({ id, source, time, authid }));
  return { version, offsets, stamps };
}

/** Appends to one key, all or nothing. A frame that is sent again gets its first answer, not a conflict with itself. */
export const appendToKey: Operation<KeyAppend, AppendReply> = {
  name: "keys.append",
  right: "publish",
  effect: "write",
  frame: true,
  parse: parseAppend,
  partitions: { spread: byKey, creates: true },
  run(topic, frame, context) {
    const messages = stampBatch(topic, frame, context);
    const { caller, writer = frame.producer } = context;
    const store = (write: Write): AppendReply => topic.ensure() && appendBatch(topic, write, frame, messages, caller);
    const isResend = (): boolean =>
      Producer.of(topic, caller.subject, frame.producer).resultOf(frame.seq) !== undefined;
    return topic.write({ ...context, writer }, store, { batches: () => (isResend() ? [] : [messages]) });
  },
};
