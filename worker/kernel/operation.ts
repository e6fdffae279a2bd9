import type { Right } from "../../src/protocol/token.ts";
import { type Caller, demandRight } from "./caller.ts";
import { checkEventCount } from "./log/message.ts";

/**
 * What an operation does to a topic, which decides what the kernel does around it.
 *
 * - `inspect` only looks. `read` restarts the TTL too, and so does `wait`, a read that may be held by a `Wait`.
 * - `write` stores what a caller sent, through `topic.write`. It restarts the TTL, and its refusals are counted.
 * - `signal` passes on what a caller sent, through `topic.pass`, and stores nothing.
 * - `manage` changes settings or definitions, or deletes. No rate applies, so an admin can always mend a topic.
 */
export type Effect = "inspect" | "read" | "wait" | "write" | "signal" | "manage";

export interface CallContext {
  caller: Caller;
  /** The events that came with the call, one JSON text each. */
  lines: string[];
  /** The same for the calls of one writer that follow each other. */
  writer?: string;
}

/** What the kernel and a caller know of an operation. Input and result cross RPC, so they are plain data. */
export interface Signature<Input, Result, On = never, Context = never> {
  /** Its name in RPC and in frames. Two releases talk during a deploy, so name, input and result only ever grow. */
  name: string;
  /** Only the Worker's own code can call one that is `internal`. */
  right: Right | "internal";
  effect: Effect;
  /** Running it twice does no harm, so it is tried again if the object restarts. */
  idempotent?: boolean;
  /** It runs while the topic is being restored or is paused for a backup, when others are refused or wait. */
  whileRestoring?: true;
  /** How many lines a call may have, if not `MAX_REQUEST_EVENTS`. */
  maxLines?: number;
  /** How many events a refused write counts as, if not its lines. */
  events?: (input: Input) => number | undefined;
  /** Throws to refuse the call, where that needs no storage. */
  check?: (topic: string, input: Input) => void;
  /** Runs in the topic's object. Throw a `TidelogError` to refuse. */
  run: (topic: On, input: Input, context: Context) => Result | Promise<Result>;
}

/** The checks that need no storage. They are made before a call leaves for an object, and again when it arrives. */
export function checkCall<Input>(
  operation: Signature<Input, unknown>,
  topic: string,
  input: Input,
  { caller, lines }: CallContext,
): void {
  if (operation.right !== "internal") demandRight(caller, operation.right, topic);
  checkEventCount(lines.length, operation.maxLines);
  operation.check?.(topic, input);
}
