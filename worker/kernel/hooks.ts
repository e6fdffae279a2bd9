import type { ErrorCode, ErrorDetails } from "../../src/protocol/errors.ts";
import type { Handling } from "../../src/protocol/schemas.ts";
import type { TopicSettings } from "../../src/protocol/settings.ts";
import type { Revocation } from "./access/revocation.ts";
import type { Caller } from "./caller.ts";
import type { Erasure, ErasureSteps, Selector } from "./erasure.ts";
import type { Message } from "./log/message.ts";
import type { Entry, Row } from "./log/row.ts";
import type { Meta } from "./meta.ts";
import type { TableSet } from "./storage/tables.ts";
import type { Timer } from "./storage/timers.ts";

/**
 * What a topic counts for its metrics. `label` is from a bounded set, such as the error codes. Any count has the
 * topic's figures reported again, and `count("changed", 0)` does only that.
 */
export type Count = (name: string, amount: number, label?: string) => void;

export interface GroupFigures {
  name: string;
  lag: number;
  inFlight: number;
  deadLetters: number;
}

/** With `stop`, the message is the one that opened a stream which the caller wants to stop. */
export type MessageUse = "append" | "signal" | "request" | "stop";

/** It may change the message, and take its time. It throws a `TidelogError` to refuse. */
export type Judge = (message: Message) => void | Promise<void>;

/** Where a message is about to go. */
export interface Placing {
  caller: Caller;
  position: number;
  /** The messages between the log's tail and `position`, which are in the same commit. */
  uncommitted: readonly string[];
}

/** How a feature takes part in what the kernel does. Features are asked in the order of their list. */
export interface Hooks {
  timers?: Record<string, Timer>;

  // The admission path, in order. All but `judge` and `committed` run in the commit's transaction.

  /** What judges this caller's messages before they are stored or passed on, if anything does. */
  judge?(caller: Caller, use: MessageUse): Judge | undefined;
  /** Throws to refuse these messages, which are stored all or not at all. Duplicates are already left out. */
  admit?(messages: Message[], caller: Caller): void;
  /** Takes an event that has `deliverat` in place of the log. Returns false to have it appended now. */
  defer?(message: Message, caller: Caller): boolean;
  /** The last word on a message, for a check that depends on all those before it. It may change `text`, or throw. */
  placing?(message: Message, placing: Placing): void;
  /** The message has its position. Write index rows here; keep nothing in memory, as the commit may still fail. */
  placed?(message: Message, position: number): void;
  /** These rows are in the log. */
  committed?(rows: Row[]): void;
  /** The details for an event that is sent again after it was refused with `code`. */
  explain?(code: ErrorCode, line: string): ErrorDetails | undefined;

  // A feature's own data.

  /** These leave the log in this transaction: by retention or compaction, which take a key's oldest first, or erased. */
  removing?(entries: Entry[], isErasure?: true): void;
  /** An erasure begins: drop what it selects of the events that have yet to enter the log. */
  withdraw?(selector: Selector): ErasureSteps;
  /** The log holds none of an erasure's events any more: delete every copy of them, and all that was built from them. */
  erase?(erasure: Erasure): ErasureSteps;
  /** A subject's access has been revoked: end what it holds, in this transaction. */
  revoked?(revocation: Revocation): void;
  /** The position after which it still needs the log. With `isUrgent`, events are overdue: move it on if you can. */
  needsAfter?(isUrgent: boolean): number;
  /** Throws to refuse an erasure that it could not carry out. */
  checkErasure?(): void;
  /** What a backup leaves out, since it can be built again or is not the topic's. It holds every other table and value. */
  dump?(): { tables?: TableSet[]; state?: string[] };
  /** A backup's tables and `state` are in place, but for the `lasting` values, which stay as they were. Mend the rest. */
  restore?(backedUp: ReadonlyMap<string, unknown>): void;
  /** What it holds that the events which are kept can no longer tell, so that a copy of them alone would be wrong. */
  beyondLog?(): string | undefined;
  /** The database is full: delete what can go, and yield after each bounded step. */
  reclaim?(): Iterable<void>;
  /** Up to `limit` positions of a key's events past `after`, or `undefined` if there is no index that can tell. */
  positionsOf?(key: string, after: number, limit: number): number[] | undefined;
  /** The same for the last `limit` of them up to `upTo`, in the log's order. */
  positionsUpTo?(key: string, upTo: number, limit: number): number[] | undefined;
  /** Whether the log is known to have held events alone, so that `positionsOf` finds all that has a key. */
  hasOnlyEvents?(): boolean;
  /** How events of a type are handled. Finding the type may mean parsing the event, so ask only if it matters. */
  handling?(typeOf: () => string): Readonly<Handling> | undefined;
  figures?(): GroupFigures[];
  counted?: Count;

  // Settings and lifetime.

  /** Throws to refuse a change of settings. */
  checkSettings?(next: TopicSettings, change: object): void;
  /** Corrects the settings in force, for what was fixed when the topic was created. */
  adjustSettings?(settings: TopicSettings): void;
  /** Throws if the name of a topic that does not exist may not be used. */
  checkName?(): void;
  /** Adds to what a new topic is. */
  creating?(meta: Meta): void;
  /** The topic exists and its settings may have changed: on creation, on `PUT` and at each wake. Keep it cheap. */
  configured?(): void;
  /** Whether the topic has taken something that it has yet to act on. Its TTL waits for that. */
  hasPending?(): boolean;
  /** The topic is about to be deleted, with all its tables and timers. */
  deleting?(): void;
  /** The values in `state` that outlast a delete. */
  lasting?(): Record<string, unknown>;
  /** Called on the hooks of the empty topic that has taken a deleted one's place. */
  deleted?(): void | Promise<void>;
}

/** For each hook, the features that have it, so that an event does not visit them all. */
export type HookLists<Of = Hooks> = { readonly [Name in keyof Of]-?: readonly NonNullable<Of[Name]>[] };

/** Answers for the hooks that no feature has. The others are plain members, which are much quicker to reach. */
const NO_HOOKS = new Proxy({}, { get: () => [] });

export function listHooks<Of extends object>(all: Of[]): HookLists<Of> {
  const lists: Record<string, unknown[]> = {};
  for (const [name, hook] of all.flatMap(Object.entries)) lists[name] = [...(lists[name] ?? []), hook];
  return Object.setPrototypeOf(lists, NO_HOOKS);
}
