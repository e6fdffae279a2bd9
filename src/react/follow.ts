import { useInsertionEffect, useMemo, useRef, useSyncExternalStore } from "react";
import type { Topic } from "../client/topic.ts";
import type { TidelogError } from "../protocol/errors.ts";

export interface HookStatus {
  /** It has caught up with the topic for the first time. */
  ready: boolean;
  /** Why it has stopped. An outage is no error: it carries on afterwards. */
  error: TidelogError | undefined;
}

export const WAITING: HookStatus = { ready: false, error: undefined };

export interface Following<View> {
  /** Aborts when the component unmounts, or the hook is given something else to follow. */
  signal: AbortSignal;
  /** Changes the view. After `signal` has aborted it does nothing. */
  update(change: Partial<View & HookStatus>): void;
  /** Sets `ready` or `error` when `promise` settles. */
  readyWhen(promise: Promise<unknown>): void;
}

/** The value of the last render that was committed, for callbacks that outlive a render. */
export function useLatest<Value>(value: Value): { readonly current: Value } {
  const latest = useRef(value);
  // Unlike a layout effect, this one draws no warning on the server.
  useInsertionEffect(() => {
    latest.current = value;
  });
  return latest;
}

/**
 * A view of something that is opened on a topic after the component has mounted. Rendering opens nothing, so a render
 * on the server, or one that React throws away, leaves nothing behind. It begins again, from `empty`, when the client,
 * the topic's name or the JSON of `key` changes; a new handle of the same topic is no change.
 */
export function useFollowing<T extends object, View extends HookStatus>(
  topic: Topic<T> | null | undefined,
  key: unknown,
  empty: View,
  start: (topic: Topic<T>, following: Following<View>) => void,
): View {
  const latest = useLatest({ topic, start });
  const store = useMemo(() => {
    let view = empty;
    function subscribe(changed: () => void): () => void {
      const { topic, start } = latest.current;
      const life = new AbortController();
      const { signal } = life;
      const update = (change: object): void => {
        if (signal.aborted) return;
        view = { ...view, ...change };
        changed();
      };
      const fail = (error: unknown): void => update({ error });
      const readyWhen = (promise: Promise<unknown>): void => void promise.then(() => update({ ready: true }), fail);
      // Strict mode and a hidden `Activity` subscribe again to the same store.
      if (view !== empty) update(empty);
      try {
        if (topic) start(topic, { signal, update, readyWhen });
      } catch (error) {
        // A component may well mount just after its client was closed. Any other error is a mistake in the call.
        if ((error as TidelogError | undefined)?.code !== "closed") throw error;
        fail(error);
      }
      return () => life.abort();
    }
    return { subscribe, read: () => view, readOnServer: () => empty };
  }, [topic?.context.session, topic?.name, JSON.stringify(key)]);
  return useSyncExternalStore(store.subscribe, store.read, store.readOnServer);
}
