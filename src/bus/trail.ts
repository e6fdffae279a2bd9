import type { Event } from "../events/event.ts";
import { randomId } from "../protocol/names.ts";

// A relayed event remembers the targets and ports that it has passed, and no relay takes it to one of them again.

const ids = /* @__PURE__ */ new WeakMap<object, string>();
const trails = /* @__PURE__ */ new WeakMap<Event, readonly string[]>();

/** Names a target, a relay or a port, across pages too. */
export function stopId(stop: object): string {
  const id = ids.get(stop) ?? randomId();
  ids.set(stop, id);
  return id;
}

/** Where the event has been, with the target at which a relay is now hearing it. */
export function trailOf(event: Event, at: object): readonly string[] {
  return [...(trails.get(event) ?? []), stopId(at)];
}

/** Whether the event came here by way of `stop`. */
export function hasPassed(event: Event, stop: object): boolean {
  return !!trails.get(event)?.includes(stopId(stop));
}

export function withTrail(event: Event, trail: readonly string[]): Event {
  trails.set(event, trail);
  return event;
}
