// A projection's state between a topic and a page, and what both demand of a reducer.

import { stringify, unflatten } from "devalue";
import { isThenable } from "../events/propagation.ts";
import type { Offset } from "./offset.ts";

/** A state that JSON holds exactly is sent as it is. Any other is in the format of the `devalue` library. */
export interface EncodedState {
  encoding?: "devalue";
  state: unknown;
}

/** The answer of `GET …/state`. */
export interface TopicState extends EncodedState {
  name: string;
  version: number | string;
  offset: Offset;
  /** The offset of the topic's latest erasure. The state holds nothing that this or an earlier one took. */
  lastErasure?: Offset;
}

/** `seen` finds an object that is in two places, which JSON would turn into two objects. */
function isJson(value: unknown, seen: Set<object>): boolean {
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value !== "object") return typeof value === "string" || typeof value === "boolean";
  if (value === null) return true;
  if (seen.has(value)) return false;
  seen.add(value);
  const members = Object.values(value);
  const isPlain = Array.isArray(value)
    ? members.length === value.length
    : Object.getPrototypeOf(value) === Object.prototype;
  return isPlain && members.every((member) => isJson(member, seen));
}

/** `devalue` refuses a class instance and a key named `__proto__`. IndexedDB keeps their fields, and so does this. */
function oddFields(value: unknown): [string, unknown][] | false {
  if (typeof value !== "object" || Object.prototype.toString.call(value) !== "[object Object]") return false;
  const isOdd = Object.getPrototypeOf(value) !== Object.prototype || Object.hasOwn(value as object, "__proto__");
  return isOdd && Object.entries(value as object);
}

/** The JSON of an `EncodedState`. It throws for what cannot be stored, such as a function. */
export function encodeState(state: unknown): string {
  if (isJson(state, new Set())) return JSON.stringify({ state });
  return `{"encoding":"devalue","state":${stringify(state, { Fields: oddFields })}}`;
}

export function decodeState({ encoding, state }: EncodedState): unknown {
  return encoding ? unflatten(state as unknown[], { Fields: Object.fromEntries }) : state;
}

/** Gives what a reducer returned, or throws if that cannot be the next state. */
export function checkReduced<State>(next: State, initial: State): State {
  if (isThenable(next)) throw new Error("it returned a promise: it must be synchronous");
  if (next === undefined && initial !== undefined) throw new Error("it returned nothing: return the state");
  return next;
}
