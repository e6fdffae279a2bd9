import type { Event } from "../events/event.ts";
import { disposable } from "../events/registry.ts";
import type { EventOf, EventPattern, Off, OnOptions, Selector } from "../events/types.ts";
import { type Deadline, within } from "../handlers/deadline.ts";
import { checkCount } from "../handlers/options.ts";
import { type Duration, milliseconds } from "../protocol/duration.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { hostOf, type Target } from "./host.ts";
import { Inbox, type StreamOptions } from "./inbox.ts";
import { DEFAULT_BUFFER_EVENTS } from "./limits.ts";

/** `break`, `return()` and `using` all remove its listener. */
export interface EventIterator<Item> extends AsyncIterableIterator<Item, undefined>, Disposable {
  return(): Promise<IteratorResult<Item, undefined>>;
}

export interface BatchOptions<E = Event> extends StreamOptions<E> {
  /** A batch is given when it has this many events. The default is `capacity`. */
  maxCount?: number;
  /** A batch is given, however small, no later than this after its first event. */
  maxWait?: Duration;
}

function iteratorOver<Item>(inbox: Inbox, shape: (events: Event[]) => unknown): EventIterator<Item> {
  const done = { done: true, value: undefined } as const;
  const iterator: EventIterator<Item> = disposable<Omit<EventIterator<Item>, keyof Disposable>>(() => inbox.close(), {
    next: () => inbox.read().then((events) => (events.length ? { done: false, value: shape(events) as Item } : done)),
    async return() {
      inbox.close();
      return done;
    },
    [Symbol.asyncIterator]: () => iterator,
  });
  return iterator;
}

/** The events from now on, for `for await`. Those not yet read wait in a bounded buffer. */
export function iterate<T, Extra, const P extends EventPattern<T>>(
  target: Target<T, Extra>,
  types: Selector<T, P>,
  options: StreamOptions<NoInfer<EventOf<T, P, Extra>>> = {},
): EventIterator<EventOf<T, P, Extra>> {
  return iteratorOver(new Inbox(target, types, options as StreamOptions), ([event]) => event);
}

/** `iterate` as a `ReadableStream`. Cancelling it removes the listener. */
export function toReadableStream<T, Extra, const P extends EventPattern<T>>(
  target: Target<T, Extra>,
  types: Selector<T, P>,
  options: StreamOptions<NoInfer<EventOf<T, P, Extra>>> = {},
): ReadableStream<EventOf<T, P, Extra>> {
  const inbox = new Inbox(target, types, options as StreamOptions);
  let canceled = false;
  return new ReadableStream(
    {
      async pull(controller) {
        const [event] = await inbox.read();
        if (canceled) return;
        if (event) controller.enqueue(event as EventOf<T, P, Extra>);
        else controller.close();
      },
      cancel() {
        canceled = true;
        inbox.close();
      },
    },
    // The stream holds nothing of its own, so `capacity` is the whole bound.
    { highWaterMark: 0 },
  );
}

/** The events from now on in arrays, none empty, each closed by `maxCount` or `maxWait`, whichever comes first. */
export function batches<T, Extra, const P extends EventPattern<T>>(
  target: Target<T, Extra>,
  types: Selector<T, P>,
  options: BatchOptions<NoInfer<EventOf<T, P, Extra>>>,
): EventIterator<EventOf<T, P, Extra>[]> {
  if (options?.maxCount === undefined && options?.maxWait === undefined) {
    throw new TidelogError("invalid_argument", "batches needs maxCount, maxWait or both");
  }
  const size = checkCount(options.maxCount ?? options.capacity ?? DEFAULT_BUFFER_EVENTS, "maxCount");
  const { capacity = Math.max(size, DEFAULT_BUFFER_EVENTS) } = options;
  if (capacity < size) throw new TidelogError("invalid_argument", "capacity must be at least maxCount");
  const maxWait = milliseconds(options.maxWait ?? Infinity, "maxWait");
  const inbox = new Inbox(target, types, { ...(options as StreamOptions), capacity }, size, maxWait);
  return iteratorOver(inbox, (events) => events);
}

/** The next event that matches. However it settles, the listener is removed. */
export function nextEvent<T, Extra, const P extends EventPattern<T>>(
  target: Target<T, Extra>,
  types: Selector<T, P>,
  options: Deadline & Pick<OnOptions<NoInfer<EventOf<T, P, Extra>>>, "filter" | "capture"> = {},
): Promise<EventOf<T, P, Extra>> {
  const { filter, capture } = options as OnOptions;
  let off: Off | undefined;
  const wait = (): Promise<EventOf<T, P, Extra>> =>
    new Promise((resolve) => {
      off = hostOf(target).on(types as string, resolve as () => void, { filter, capture, once: true });
    });
  return within(options, `Waiting for ${quote(`${types}`)}`, wait, () => off?.());
}
