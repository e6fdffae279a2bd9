// A group that gains a type has passed over its earlier events. They are found again, and delivered or counted.

import { type CloudEvent, MESSAGE_TYPE } from "../../../src/protocol/envelope.ts";
import { SCAN_BYTES } from "../../../src/protocol/limits.ts";
import { type Entry, type Log, parseEvent, TypeFilter } from "../../kernel/index.ts";
import { SCAN_EVENTS } from "./limits.ts";
import type { GroupState, Stretch } from "./state.ts";

const MAX_STRETCHES = 16;
const MAX_HISTORY_CHARS = 262_144;

const sameTypes = (a?: string[], b?: string[]): boolean =>
  JSON.stringify(a?.toSorted()) === JSON.stringify(b?.toSorted());

/** Call it before the group's settings change. */
export function changeTypes(state: GroupState, next: string[] | undefined, bootstrap: boolean, floor: number): void {
  const before = state.settings.types;
  if (sameTypes(before, next)) return;
  const { since = 0, earlier = [], reviewed = Infinity } = state.history ?? {};
  // As far as a stretch has been reviewed, it has had the types that are ending now as well. With none, it has had all.
  const stretches = earlier.flatMap(({ after, upTo, types }) => {
    const cut = Math.min(Math.max(reviewed, after), upTo);
    return [
      { after, upTo: cut, types: before && [...new Set([...types, ...before])] },
      { after: cut, upTo, types },
    ];
  });
  const kept: Stretch[] = [];
  for (const { after, upTo, types } of [...stretches, { after: since, upTo: state.read, types: before }]) {
    const last = kept.at(-1);
    if (!types || upTo <= Math.max(after, floor)) continue;
    if (last?.upTo === after && sameTypes(last.types, types)) last.upTo = upTo;
    else kept.push({ after, upTo, types });
  }
  while (kept.length > MAX_STRETCHES || JSON.stringify(kept).length > MAX_HISTORY_CHARS) kept.shift();
  state.history = { since: state.read, earlier: kept, reviewed: floor, bootstrap };
}

/** One bounded step of the review. `deliver` takes an event, or says that it cannot yet. Returns whether it is done. */
export function review(state: GroupState, log: Log, deliver?: (entry: Entry, event?: CloudEvent) => boolean): boolean {
  const { history, settings } = state;
  if (history?.reviewed === undefined) return true;
  const wanted = new TypeFilter(settings.types);
  let events = 0;
  let chars = 0;
  for (const { after, upTo, types } of history.earlier) {
    if (settings.types?.every((type) => types.includes(type))) history.reviewed = Math.max(history.reviewed, upTo);
    if (upTo <= history.reviewed) continue;
    const handled = new TypeFilter(types);
    for (const entry of log.entries(Math.max(after, history.reviewed))) {
      if (entry.position > upTo) break;
      chars += entry.text.length;
      const event = parseEvent(entry.text);
      const [isWanted, wasHandled] = [wanted, handled].map((filter) => filter.matches(event?.type ?? MESSAGE_TYPE));
      if (isWanted === undefined || wasHandled === undefined || ++events > SCAN_EVENTS || chars > SCAN_BYTES)
        return false;
      if (isWanted && !wasHandled) {
        if (!history.bootstrap) state.missed++;
        else if (!deliver?.(entry, event)) return false;
      }
      history.reviewed = entry.position;
    }
  }
  history.reviewed = undefined;
  return true;
}
