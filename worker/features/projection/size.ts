// How large a state is. Measuring costs as much as the state is large, so it is done only when its events could have
// taken it past a bound.

import { surveyState } from "../../../src/protocol/state.ts";
import { COUNT_BY_ITEMS, MAX_STATE_BYTES, MAX_STATE_ITEMS, MIN_ITEM_BYTES } from "./limits.ts";

export interface Size {
  /** As it is stored, or `Infinity` if it cannot be. */
  bytes: number;
  items: number;
}

/** A state, with its size when that was last measured. */
export interface Measured extends Size {
  state: unknown;
  /** The events that have been folded since its items were counted. */
  uncountedBytes: number;
}

export function countItems(measured: Measured): void {
  measured.items = surveyState(measured.state).items;
  measured.uncountedBytes = 0;
}

export function countItemsIfDue(measured: Measured): void {
  const { items, uncountedBytes } = measured;
  if (uncountedBytes > 0 && items + uncountedBytes / MIN_ITEM_BYTES >= COUNT_BY_ITEMS) countItems(measured);
}

/** The limit that a state is over, in words. */
export function limitPassed({ bytes, items }: Size): string | undefined {
  if (bytes > MAX_STATE_BYTES) return `${MAX_STATE_BYTES / 1e6} MB`;
  return items > MAX_STATE_ITEMS ? `${MAX_STATE_ITEMS} items` : undefined;
}

/** Both measures as bytes, so that a state at either limit weighs `MAX_STATE_BYTES`. */
export function weightOf({ bytes, items }: Size): number {
  return Math.max(bytes, (items / MAX_STATE_ITEMS) * MAX_STATE_BYTES);
}

export function requireWithin(maxWeight: number, size: Size): void {
  if (weightOf(size) > maxWeight) throw new Error(`its state is far over ${limitPassed(size)}`);
}
