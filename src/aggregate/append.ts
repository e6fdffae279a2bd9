import { internalsOf } from "../client/internals.ts";
import type { Session } from "../client/session.ts";
import type { Topic } from "../client/topic.ts";
import type { AnyEvents, EventType } from "../events/types.ts";
import type { EventOptions } from "../protocol/draft.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { exceedsBytes } from "../protocol/json.ts";
import type { AppendFrame, AppendReply } from "../protocol/keys.ts";
import { MAX_FRAME_EVENTS } from "../protocol/limits.ts";
import { randomId } from "../protocol/names.ts";
import type { Offset } from "../protocol/offset.ts";
import type { DataToPublish } from "../protocol/published-as.ts";
import { MAX_APPEND_BYTES } from "./limits.ts";
import { sendUntilAnswered } from "./send.ts";

type WithData<Data> = undefined extends Data ? { data?: Data } : { data: Data };

/** An event of `T` that is to be appended to a key. */
export type NewEvent<T = AnyEvents> = {
  [Type in EventType<T>]: { type: Type } & WithData<DataToPublish<T, Type>> &
    Pick<EventOptions, "id" | "subject" | "attributes">;
}[EventType<T>];

export interface AppendOptions {
  /** The version that the key must be at; 0 for a new key. */
  expectedVersion: number;
  /** Ends the wait. If the events may have been sent by then, the error is `outcome_unknown`. */
  signal?: AbortSignal;
}

export interface Appended {
  /** The key's version after the last of the events. */
  version: number;
  offsets: Offset[];
}

/** Numbers one client's appends, so that the topic knows one that is sent again. */
interface Numbering {
  producer: string;
  next: number;
  /** The first number of each append that has no answer yet, oldest first. */
  open: Set<number>;
}

const numberings = new WeakMap<Session, Numbering>();

export function checkKey(key: unknown): void {
  // A query cannot carry a lone surrogate, so such a key could be written and never read.
  if (typeof key === "string" && key !== "" && key.isWellFormed()) return;
  throw new TidelogError("invalid_argument", `A key must be text that is not empty, not ${quote(key)}`);
}

/** Events as they are sent: past the `outgoing` listeners and the schema, and checked. */
export async function toLines<T extends object>(
  topic: Topic<T>,
  key: string,
  events: readonly NewEvent<T>[],
): Promise<string[]> {
  if (!Array.isArray(events) || events.length === 0 || !events.every((event) => typeof event?.type === "string")) {
    throw new TidelogError(
      "invalid_argument",
      "An append needs a list of one or more events, each like { type, data }",
    );
  }
  const { toLine } = internalsOf(topic);
  const prepared = await Promise.all(
    events.map(async ({ type, data, id, subject, attributes }) => toLine(type, data, { id, subject, attributes, key })),
  );
  const lines = prepared.map(({ line }) => line);
  if (lines.length > MAX_FRAME_EVENTS || exceedsBytes(lines.join("\n"), MAX_APPEND_BYTES)) {
    throw new TidelogError(
      "too_large",
      `An append may have ${MAX_FRAME_EVENTS} events and ${MAX_APPEND_BYTES} bytes at most`,
    );
  }
  return lines;
}

/** Sends one frame until the topic has answered it. */
export async function appendLines<T extends object>(
  topic: Topic<T>,
  key: string,
  lines: string[],
  { expectedVersion, signal }: AppendOptions,
  edition?: number,
): Promise<AppendReply> {
  const { session, call } = internalsOf(topic);
  const numbering = numberings.get(session) ?? { producer: randomId(), next: 1, open: new Set() };
  numberings.set(session, numbering);
  const { producer, next: seq, open } = numbering;
  numbering.next += lines.length;
  open.add(seq);
  try {
    return await sendUntilAnswered(session, signal, `The events of ${quote(key)}`, (until) => {
      const [oldest = seq] = open;
      const frame: AppendFrame = {
        op: "keys.append",
        key,
        expectedVersion,
        edition,
        producer,
        seq,
        settled: oldest - 1,
      };
      return call<AppendReply>(frame, lines, { signal: until });
    });
  } finally {
    open.delete(seq);
  }
}

/**
 * Appends events to one key of a keyed topic, all or none, if the key is at `expectedVersion`; else it rejects with a
 * `version_conflict`. It waits while the server is away, and an append that has to be sent again is stored once.
 */
export async function append<T extends object>(
  topic: Topic<T>,
  key: string,
  events: readonly NoInfer<NewEvent<T>>[],
  options: AppendOptions,
): Promise<Appended> {
  checkKey(key);
  const expected = options?.expectedVersion;
  if (!(Number.isSafeInteger(expected) && expected >= 0)) {
    throw new TidelogError("invalid_argument", `expectedVersion must be a whole number, not ${quote(expected)}`);
  }
  const { version, offsets } = await appendLines(topic, key, await toLines(topic, key, events), options);
  return { version, offsets };
}
