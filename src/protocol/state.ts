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

function isJsonScalar(value: unknown): boolean {
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0);
  return value === null || typeof value === "string" || typeof value === "boolean";
}

function membersOf(object: object): unknown[] {
  if (object instanceof Map) return [...object.keys(), ...object.values()];
  if (object instanceof Set) return [...object];
  return ArrayBuffer.isView(object) ? [] : Object.values(object);
}

/**
 * Whether JSON holds a state exactly, and how many items take memory while it is encoded. For JSON those are its
 * objects and arrays. `devalue` needs as much again for each member.
 */
export function surveyState(state: unknown): { isJson: boolean; items: number } {
  // The loop meets what is added to the set while it runs.
  const objects = new Set<object>([[state]]);
  let isJson = true;
  let values = 0;
  for (const object of objects) {
    const members = membersOf(object);
    values += members.length;
    isJson &&= Array.isArray(object)
      ? members.length === object.length
      : Object.getPrototypeOf(object) === Object.prototype;
    for (const member of members) {
      if (typeof member !== "object" || member === null) isJson &&= isJsonScalar(member);
      // JSON would turn an object that is in two places into two objects.
      else if (objects.has(member)) isJson = false;
      else objects.add(member);
    }
  }
  return { isJson, items: isJson ? objects.size - 1 : values };
}

/** `devalue` refuses a class instance and a key named `__proto__`. IndexedDB keeps their fields, and so does this. */
function oddFields(value: unknown): [string, unknown][] | false {
  if (typeof value !== "object" || Object.prototype.toString.call(value) !== "[object Object]") return false;
  const isOdd = Object.getPrototypeOf(value) !== Object.prototype || Object.hasOwn(value as object, "__proto__");
  return isOdd && Object.entries(value as object);
}

/** The JSON of an `EncodedState`. It throws for what cannot be stored, such as a function. */
export function encodeState(state: unknown): string {
  if (surveyState(state).isJson) return JSON.stringify({ state });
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
