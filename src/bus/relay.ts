import type { Event } from "../events/event.ts";
import { report } from "../events/propagation.ts";
import { disposable } from "../events/registry.ts";
import type { EventOf, EventPattern, Listener, Matching, Off, OnOptions, Selector } from "../events/types.ts";
import { startTimer } from "../handlers/deadline.ts";
import { checkCount } from "../handlers/options.ts";
import { type Duration, milliseconds } from "../protocol/duration.ts";
import { hostOf, type Target } from "./host.ts";
import { DEFAULT_BUFFER_EVENTS, MAX_MERGING_KEYS } from "./limits.ts";
import { type AnyMessage, emitted, type Message } from "./message.ts";
import { hasPassed, stopId, trailOf, withTrail } from "./trail.ts";

export interface MergeOptions<E, Out> {
  /** The longest that an event is held. */
  maxWait: Duration;
  /** This many are sent on at once, without waiting. The default is 1,024. */
  maxCount?: number;
  /** Events with the same key merge. The default key is the type. */
  key?: (event: E) => unknown;
  /** Makes one message of the held events, in place of `map`. By default the latest stands for all. */
  combine?: (events: [E, ...E[]]) => Out | undefined;
}

export interface RelayOptions<E, Out> extends Pick<OnOptions<E>, "filter" | "signal"> {
  /** What to emit for an event; `undefined` for nothing. By default, the same type and payload. */
  map?: (event: E) => Out | undefined;
  merge?: MergeOptions<E, Out>;
}

/** Events that the destination cannot take as they are need `map` or `combine`. */
type Fitting<From, P, To> =
  Message<From, Matching<From, P>> extends Message<To> ? unknown : { map: unknown } | { merge: { combine: unknown } };

type Held = [Event, ...Event[]];

/** Holds events by key, and hands each key's to `send` when they are due. */
function merger(options: MergeOptions<Event, unknown>, send: (events: Held) => void): { add: Listener; flush(): void } {
  const maxWait = milliseconds(options.maxWait, "merge.maxWait");
  const maxCount = checkCount(options.maxCount ?? DEFAULT_BUFFER_EVENTS, "merge.maxCount");
  const held = new Map<unknown, { events: Held; cancel(): void }>();
  const release = (key: unknown): void => {
    const due = held.get(key);
    if (!due) return;
    held.delete(key);
    due.cancel();
    send(due.events);
  };
  const add = (event: Event): void => {
    const key = options.key ? options.key(event) : event.type;
    const earlier = held.get(key)?.events;
    if (!earlier) held.set(key, { events: [event], cancel: startTimer(maxWait, () => release(key)) });
    if ((earlier?.push(event) ?? 1) >= maxCount) release(key);
    if (held.size > MAX_MERGING_KEYS) release(held.keys().next().value);
  };
  return { add, flush: (): void => [...held.keys()].forEach(release) };
}

/**
 * Emits on `to` what is heard on `from`. An event never returns to a target that it has passed, so relays may run both
 * ways or in a ring. Ending the relay sends on what `merge` still holds.
 */
export function relay<From, Extra, To, const P extends EventPattern<From> = "**">(
  from: Target<From, Extra>,
  to: Target<To>,
  ...options: unknown extends Fitting<From, "**", To>
    ? [options?: { types?: Selector<From, P> } & RelayOptions<NoInfer<EventOf<From, P, Extra>>, NoInfer<Message<To>>>]
    : [
        options: { types?: Selector<From, P> } & RelayOptions<NoInfer<EventOf<From, P, Extra>>, NoInfer<Message<To>>> &
          NoInfer<Fitting<From, P, To>>,
      ]
): Off;
export function relay(from: Target<unknown>, to: Target<unknown>, given?: unknown): Off {
  const options = (given ?? {}) as RelayOptions<Event, AnyMessage> & { types?: string };
  const { types = "**", filter, signal, merge, map = (event): AnyMessage => event } = options;
  const [source, destination] = [hostOf(from), hostOf(to)];
  const send = (events: Held): void => {
    const latest = events.at(-1) as Event;
    try {
      const message = merge?.combine ? merge.combine(events) : map(latest);
      if (!message) return;
      const trail = [...new Set(events.flatMap((event) => trailOf(event, source))), stopId(send)];
      destination.target.dispatchEvent(withTrail(emitted(message.type, message.data), trail));
    } catch (error) {
      report(source, error, latest);
    }
  };
  const merging = merge && merger(merge, send);
  // The relay counts as a stop too, because what it emits can come back to it: by bubbling, or if `to` is `from`.
  const isNew = (event: Event): boolean => !hasPassed(event, send) && (from === to || !hasPassed(event, destination));
  const off = source.on(types, merging?.add ?? ((event) => send([event])), {
    signal,
    filter: (event) => isNew(event) && (!filter || filter(event)),
  });
  const end = (): void => {
    off();
    signal?.removeEventListener("abort", end);
    merging?.flush();
  };
  signal?.addEventListener("abort", end);
  return disposable(end);
}
