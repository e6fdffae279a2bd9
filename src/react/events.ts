import { useEffect } from "react";
import { hostOf, type Target } from "../bus/host.ts";
import type { TopicEvent } from "../client/log-event.ts";
import type { SubscribeOptions, Subscription } from "../client/subscription/subscription.ts";
import type { Topic } from "../client/topic.ts";
import type { EventOf, EventPattern, EventType, Listener, Selector } from "../events/types.ts";
import { checkCount } from "../handlers/options.ts";
import { type Following, type HookStatus, useFollowing, useLatest, WAITING } from "./follow.ts";
import { KEPT_EVENTS } from "./limits.ts";

type Narrowed<T extends object, P> = Omit<SubscribeOptions<T>, "types" | "signal"> & { types?: Selector<T, P> };

export interface UseEventsOptions<T extends object, P = EventType<T>>
  extends Pick<Narrowed<T, P>, "types" | "from" | "cache"> {
  /** How many of the latest events to keep. The default is 100. */
  limit?: number;
}

/** Listens to a target in the page, or a `lifecycle`, while the component is mounted. The latest listener is called. */
export function useListener<T, Extra, const P extends EventPattern<T>>(
  target: Target<T, Extra> | null | undefined,
  types: Selector<T, P>,
  listener: Listener<NoInfer<EventOf<T, P, Extra>>>,
): void {
  const latest = useLatest(listener as Listener);
  const key = JSON.stringify(types);
  useEffect(() => {
    return target ? hostOf(target).on(JSON.parse(key) as string[], (event) => latest.current(event)) : undefined;
  }, [target, key, latest]);
}

function listen<T extends object>(
  topic: Topic<T>,
  options: object,
  following: Following<HookStatus>,
  listener: Listener,
): Subscription<T> {
  const { signal, update, readyWhen } = following;
  const subscription = topic.subscribe({ ...options, signal });
  hostOf(subscription).on("**", listener);
  subscription.lifecycle.on("close", ({ data }) => data.error && update({ error: data.error }));
  readyWhen(subscription.ready);
  return subscription;
}

/**
 * Subscribes while the component is mounted, and calls the latest listener with each event, in order. As with
 * `topic.subscribe`, the next event waits for a listener's promise, and one that fails is tried again.
 */
export function useSubscription<T extends object, const P extends EventPattern<T> = EventType<T>>(
  topic: Topic<T> | null | undefined,
  options: Narrowed<NoInfer<T>, P>,
  listener: Listener<NoInfer<TopicEvent<T, P>>>,
): HookStatus {
  const latest = useLatest(listener as Listener);
  return useFollowing(topic, { ...options, middleware: undefined }, WAITING, (opened, following) =>
    listen(opened, options, following, (event) => latest.current(event)),
  );
}

/** A topic's latest events, oldest first. Events that arrive together cause one render. */
export function useEvents<T extends object, const P extends EventPattern<T> = EventType<T>>(
  topic: Topic<T> | null | undefined,
  { limit = KEPT_EVENTS, types, from, cache }: UseEventsOptions<NoInfer<T>, P> = {},
): HookStatus & { events: readonly TopicEvent<T, P>[] } {
  const options = { types, from, cache };
  const empty = { ...WAITING, events: [] as TopicEvent<T, P>[] };
  return useFollowing(topic, [options, checkCount(limit, "limit")], empty, (opened, following) => {
    let kept: TopicEvent<T, P>[] = [];
    const arrived: TopicEvent<T, P>[] = [];
    const show = (): void => {
      kept = kept.concat(arrived.splice(0)).slice(-limit);
      following.update({ events: kept });
    };
    const { lifecycle } = listen(opened, options, following, (event) => {
      if (arrived.push(event as TopicEvent<T, P>) === 1) queueMicrotask(show);
    });
    lifecycle.on("erased", ({ data }) => {
      kept = kept.concat(arrived.splice(0)).filter((event) => !data.includes(event));
      show();
    });
  });
}
