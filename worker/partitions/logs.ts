import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { type Offset, START, withSlot } from "../../src/protocol/offset.ts";
import type { Caller } from "../auth/caller.ts";

/** One call to a partitioned topic, as whoever spreads it sees the topic. */
export interface Logs {
  readonly topic: string;
  readonly caller: Caller;
  /** `[0, 1, …]`. */
  readonly all: number[];
  /** The same object for all calls of one socket. */
  readonly origin: object;
  readonly op: string;
  readonly lines: string[];
  /** Calls a partition, or with none the topic's own object. By default with this call's op, and no lines. */
  call<Result>(
    partition: number | undefined,
    input: object,
    other?: { op?: string; lines?: string[] },
  ): Promise<Result>;
}

/** Carries out a call on the partitions. The input may be a client's, and unchecked. */
export type Spread = (logs: Logs, input: never) => Promise<unknown>;

/** An object's answer to a call that came to the wrong place: the topic has this many partitions, as far as it knows. */
export class Moved extends TidelogError {
  readonly partitions: number;

  constructor(partitions: number) {
    super("unavailable", "The topic was deleted or created during this call: try again");
    this.partitions = partitions;
  }
}

export function needsOneOrder(topic: string, what: string): TidelogError {
  const message = `${what} needs one order of events, and ${quote(topic)} is partitioned: use a topic that is not`;
  return new TidelogError("needs_one_order", message);
}

/** One partition's offset as an offset of the topic, which says nothing about the others. */
export function widen({ all }: Logs, partition: number, slot: Offset): Offset {
  return withSlot("", slot, partition, all.length);
}

/** The slots of an offset of this topic, or `undefined` if it has the wrong number of them. */
export function slotsOf({ all }: Logs, offset: Offset): Offset[] | undefined {
  const slots = offset === START ? all.map(() => START) : offset.split(".");
  return slots.length === all.length ? slots : undefined;
}

/** A lease or an id that one partition gave, with that partition's number. */
export function wrap(partition: number, token: string): string {
  return `${partition}.${token}`;
}

/** What `wrap` did not make goes to partition 0 as it is, to be refused there. */
export function unwrap<Token>({ all }: Logs, wrapped: Token): [partition: number, token: Token | string] {
  const [, partition, token] = (typeof wrapped === "string" && /^(\d+)\.(.*)$/s.exec(wrapped)) || [];
  return token !== undefined && Number(partition) < all.length ? [Number(partition), token] : [0, wrapped];
}

export function toEach<Result>(logs: Logs, input: object): Promise<Result[]> {
  return settled(logs.all.map((partition) => logs.call<Result>(partition, input)));
}

/** As `Promise.all`, but it fails only when no call is still under way. */
export async function settled<Result>(calls: Promise<Result>[]): Promise<Result[]> {
  await Promise.allSettled(calls);
  return Promise.all(calls);
}

export function sum<Item>(items: Item[], pick: (item: Item) => number | undefined): number {
  return items.reduce((total, item) => total + (pick(item) ?? 0), 0);
}
