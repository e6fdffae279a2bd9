import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { type Offset, START, withSlot } from "../../src/protocol/offset.ts";
import type { Signature } from "../kernel/index.ts";

/** The partitions of a topic, as `[0, 1, …]`. */
export interface Layout {
  readonly topic: string;
  readonly all: number[];
}

/** One call to a partitioned topic. Where a partition is `undefined`, the topic's own object is called. */
export interface Partitions<Input, Result> extends Layout {
  /** The same object for all calls of one socket. */
  readonly sender: object;
  readonly lines: string[];
  call(partition: number | undefined, input: Input, lines?: string[]): Promise<Result>;
  callOther<Given, Got>(
    partition: number | undefined,
    operation: Signature<Given, Got>,
    input: NoInfer<Given>,
    lines?: string[],
  ): Promise<Got>;
}

/** Carries out a call on the partitions. It runs where the call is made, above them: each is a plain topic. */
export type Spread<Input, Result> = (partitions: Partitions<Input, Result>, input: Input) => Promise<Result>;

/** Carries out a call that is about the topic as a whole, in its own object. With one log there is no other to ask. */
export type Coordinate<Result> = (whole: {
  /** Runs the operation in this object. */
  here(): Promise<Result>;
  /** Runs `work` when every earlier change has reached all partitions, and before any later one starts. */
  inTurn<T>(work: () => Promise<T>): Promise<T>;
  /** Has the partitions take on this object's settings and revocations. */
  passOnSettings(): Promise<void>;
  deleteAll(): Promise<void>;
  askEach<Got>(operation: Signature<object, Got>): Promise<Got[]>;
}) => Promise<Result>;

/** What becomes of an operation on a partitioned topic. */
export type Partitioning<Input, Result> =
  /** Until one that `creates` the topic has run, the others find it missing, as on any topic. */
  | { spread: Spread<Input, Result>; creates?: true }
  | { coordinate: Coordinate<Result> }
  | { ownObject: true }
  /** It is refused. This is what a user knows it as. */
  | { needsOneOrder: string };

export const OWN_OBJECT_ONLY = { ownObject: true } as const;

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
export function widen({ all }: Layout, partition: number, slot: Offset): Offset {
  return withSlot("", slot, partition, all.length);
}

/** The slots of an offset of this topic, or `undefined` if it has the wrong number of them. */
export function slotsOf({ all }: Layout, offset: Offset): Offset[] | undefined {
  const slots = offset === START ? all.map(() => START) : offset.split(".");
  // Empty slots past the last are the mark that `naming` adds.
  const mark = slots.splice(all.length);
  const fits =
    slots.length === all.length && (mark.length === 0 || (mark.length <= all.length && slots.every(Boolean)));
  return fits && !mark.some(Boolean) ? slots : undefined;
}

/** A lease or an id that one partition gave, with that partition's number. */
export function wrap(partition: number, token: string): string {
  return `${partition}.${token}`;
}

/** What `wrap` did not make goes to partition 0 as it is, to be refused there. */
export function unwrap<Token>({ all }: Layout, wrapped: Token): [partition: number, token: Token | string] {
  const [, partition, token] = (typeof wrapped === "string" && /^(\d+)\.(.*)$/s.exec(wrapped)) || [];
  return token !== undefined && Number(partition) < all.length ? [Number(partition), token] : [0, wrapped];
}

export function toEach<Input, Result>(partitions: Partitions<Input, Result>, input: Input): Promise<Result[]> {
  return settled(partitions.all.map((partition) => partitions.call(partition, input)));
}

/** As `Promise.all`, but it fails only when no call is still under way. */
export async function settled<Result>(calls: Promise<Result>[]): Promise<Result[]> {
  await Promise.allSettled(calls);
  return Promise.all(calls);
}

export function sum<Item>(items: Item[], pick: (item: Item) => number | undefined): number {
  return items.reduce((total, item) => total + (pick(item) ?? 0), 0);
}
