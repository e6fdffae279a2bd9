import { TidelogError } from "../../src/protocol/errors.ts";
import type { Offset } from "../../src/protocol/offset.ts";
import type { Handling } from "../../src/protocol/schemas.ts";
import type { TopicSettings } from "../../src/protocol/settings.ts";
import type { TopicAccess } from "./access/topic-access.ts";
import type { TidelogEnv } from "./env.ts";
import type { Count, HookLists, MessageUse } from "./hooks.ts";
import type { Erasures } from "./log/erasures.ts";
import type { Log } from "./log/log.ts";
import type { Message } from "./log/message.ts";
import type { Receipt } from "./log/receipts.ts";
import type { Meta } from "./meta.ts";
import type { CallContext } from "./operation.ts";
import type { Cache } from "./storage/cache.ts";
import type { State } from "./storage/state.ts";
import type { Tables } from "./storage/tables.ts";
import type { Timers } from "./storage/timers.ts";

/** The position of an event that is scheduled, and so has none yet. */
export const SCHEDULED = 0;

export interface Placement {
  position: number;
  /** Its id was there already, and `position` is the first one's. */
  duplicate?: true;
}

/** One caller's part of a commit. Each way to store something checks rate, lifetime and room, in that order. */
export interface Write {
  /** The position of the last message, those of this commit included. */
  readonly tail: number;
  /** Those to store with this commit's messages. `attempt` undoes what is added here too. */
  readonly receipts: Receipt[];
  /** Appends all of `messages` or, by throwing, none. The features' `admit` hooks have their say too. */
  append(messages: Message[]): Placement[];
  /** Appends pieces of a byte stream, a row each. They count as one event. */
  appendBytes(pieces: Uint8Array[]): void;
  /** Admits something else that the caller is about to store, such as a snapshot. It counts as one event. */
  admitOther(): void;
  /** Moves into the log a message that was admitted earlier, and takes up room already. */
  appendAdmitted(message: Message): number;
  /** If `work` throws, its writes and its messages are undone, and the rest stands. */
  attempt<T>(work: () => T): T;
  refuseIfClosed(): void;
}

/** What a write brings. */
export interface Offer {
  /** What it holds while it waits, if that is not the call's lines. */
  size?: number;
  /**
   * The messages that it will append, for a topic that judges them first. Each batch is stored whole or not at all.
   * Leave out what is known to have been sent before. A message that was not offered is refused on such a topic.
   */
  batches?: () => Message[][];
}

export interface TopicLifetime {
  /** Restarts the TTL. */
  touch(): void;
  /** Deletes the topic and all that its features stored. */
  end(): Promise<void>;
  /** Frees the storage of a topic that does not exist, unless something in it has to last. */
  tidy(): Promise<void>;
  /** Keeps others from creating the topic while `fill` awaits what it is to hold. Create it in the turn that this ends. */
  reserve<T>(fill: () => Promise<T>): Promise<T>;
  readonly isReserved: boolean;
}

/** One topic's storage and rules, as a feature gets them. A delete replaces it, and every feature's state with it. */
export interface Topic {
  readonly name: string;
  readonly env: TidelogEnv;
  readonly sql: SqlStorage;
  readonly tables: Tables;
  readonly state: State;
  readonly cache: Cache;
  readonly log: Log;
  readonly erasures: Erasures;
  readonly timers: Pick<Timers, "set" | "setUnstored">;
  readonly lifetime: TopicLifetime;
  readonly access: TopicAccess;
  /** `id` is that of the backup which is taking the topic's place, if one is. */
  readonly restoring: { readonly id: string | undefined; refuseIfUnderWay(): void };
  readonly hooks: HookLists;
  readonly count: Count;
  /** False once the topic has been deleted. Work that awaited anything must check before it writes. */
  readonly isCurrent: boolean;
  /** `undefined` while the topic does not exist. */
  readonly meta: Meta | undefined;
  readonly settings: TopicSettings;
  readonly isJson: boolean;
  readonly tail: Offset;
  offsetAt(position: number): Offset;

  /** The topic's meta, or a refusal if there is no topic. */
  require(): Meta;
  /** Refuses a topic that holds bytes rather than JSON messages. One that does not exist yet will hold JSON. */
  requireJson(): void;
  /** Refuses if the database is full, and stays so when the features have freed what they can. */
  requireRoom(): void;
  /** Creates the topic unless it exists. */
  ensure(initial?: Partial<Meta>): Meta;
  update(change: Partial<Meta>): void;
  /** Starts a new generation: the events stay, and no offset that has been given out is valid any more. */
  renew(): void;
  /** Checks and applies a change of settings, and creates the topic if need be. */
  configure(change: object): void;

  /** Runs `work` atomically; it may be nested. If it throws, what the kernel holds in memory is rolled back too. */
  transaction<T>(work: () => T): T;
  /** Has `undo` called if the transaction that is running, or one around it, is rolled back. */
  onRollback(undo: () => void): void;
  /**
   * Runs `work` in the next commit, or once its messages have been judged. One subject's writes keep their order.
   * Whatever it writes commits with what it appends, or not at all.
   */
  write<T>(context: CallContext, work: (write: Write) => T, offer?: Offer): Promise<T>;
  /** Commits the writes that are waiting, now. */
  flush(): void;
  /** Refuses what an append of these messages would refuse, and stores nothing. */
  rehearse(messages: Message[], context: CallContext): Promise<void>;
  /** Admits messages that are passed on and never stored. It is a promise only if they are judged. */
  pass(messages: Message[], context: CallContext, use: MessageUse): void | Promise<void>;
}

/** How long a caller is asked to wait for an index or a state. */
const BUILDING_RETRY_MS = 250;

/** The refusal while a timer works through the log, and has come to `position`. It sees to it that the timer is set. */
export function stillBuilding(topic: Topic, timer: string, what: string, position = 0): TidelogError {
  // The transaction that this is thrown in would take the timer with it.
  queueMicrotask(() => topic.isCurrent && topic.timers.set(timer, Date.now()));
  const message = `${what}, with ${topic.log.distance(position)} events to go`;
  return new TidelogError("unavailable", message, { details: { retryAfter: BUILDING_RETRY_MS } });
}

/** The position up to which retention and compaction may take events. */
export function removableUpTo({ hooks, log }: Topic, isUrgent = false): number {
  return Math.min(log.tail, ...hooks.needsAfter.map((needsAfter) => needsAfter(isUrgent)));
}

/** Why a copy of the topic's events would give wrong results, if it would. */
export function beyondLog({ hooks }: Topic): string | undefined {
  return hooks.beyondLog.map((beyond) => beyond()).find(Boolean);
}

/** What is registered for an event's type. It comes before a group's or the topic's own setting. */
export function handlingOf({ hooks }: Topic, typeOf: () => string): Readonly<Handling> {
  return hooks.handling[0]?.(typeOf) ?? {};
}
