import type { Event } from "./event.ts";
import { IN_PASSIVE } from "./flags.ts";
import { FLAGS } from "./keys.ts";
import { MAX_CACHED_TYPES } from "./limits.ts";
import { matches } from "./pattern.ts";
import type { Listener, ListenerOrObject, Off, OnOptions } from "./types.ts";

export interface Entry {
  /** The callback with its options applied. Unset on removal, which a dispatch under way must notice. */
  call: Listener | undefined;
  callback: ListenerOrObject;
  /** One literal type, or a list of patterns. */
  types: string | readonly string[];
  capture: boolean | undefined;
  passive: boolean | undefined;
  order: number;
  remove(): void;
}

/** Who hears one type, in the order added. Never changed once made, so a dispatch needs no copy. */
export interface Route {
  all: Entry[];
  capture: Entry[];
  bubble: Entry[];
  /** The `call` of each in `bubble`, side by side in memory. Good only until the next removal. */
  calls: Entry["call"][];
}

/** Makes `remove`, or else `holder`, work with `using`, also where that is compiled down. */
export function disposable<Holder extends object = Off>(remove: () => void, holder?: Holder): Holder & Disposable {
  return Object.assign(holder ?? remove, { [Symbol.dispose ?? Symbol.for("Symbol.dispose")]: remove }) as never;
}

const callbacksBySignal = /* @__PURE__ */ new WeakMap<AbortSignal, Set<() => void>>();

/** What runs when `signal` aborts. It gets one listener for all, because the platform searches its list at each addition. */
export function callbacksOf(signal: AbortSignal): Set<() => void> {
  if (!callbacksBySignal.get(signal)) {
    callbacksBySignal.set(signal, new Set());
    signal.addEventListener("abort", () => {
      for (const call of callbacksOf(signal)) call();
    });
  }
  return callbacksBySignal.get(signal) as Set<() => void>;
}

/** All patterns share one bucket. A literal type has two, because the DOM tells listeners apart by `capture`. */
function bucketName(types: Entry["types"], capture?: boolean): string {
  return typeof types === "string" ? !capture + types : "";
}

/** The listeners of one target. Adding and removing take constant time; a type's route is rebuilt on next use. */
export class Registry {
  readonly #buckets = new Map<string, Map<unknown, Entry>>();
  /** Every `emit` looks here, and V8 finds a property sooner than a key of a `Map`. */
  #routes: Record<string, Route | undefined> = Object.create(null);
  #built = 0;
  #added = 0;
  /** Changes with each removal. */
  removals = 0;

  /** Does nothing without a callback, or if the bucket already has `key`. Returns what removes the listener. */
  add(
    types: Entry["types"],
    callback: ListenerOrObject | null,
    { capture, once, passive, signal, filter }: OnOptions,
    key: unknown,
  ): () => void {
    const name = bucketName(types, capture);
    const bucket = this.#buckets.get(name) ?? new Map<unknown, Entry>();
    if (!callback || signal?.aborted || bucket.get(key)) return () => {};

    const forget = (): unknown => (name ? delete this.#routes[types as string] : this.#forgetRoutes());
    const remove = (): void => {
      if (!entry.call) return;
      entry.call = undefined;
      this.removals++;
      removers?.delete(remove);
      bucket.delete(key);
      if (!bucket.size) this.#buckets.delete(name);
      forget();
    };
    function withOptions(this: unknown, event: Event): unknown {
      // An earlier `abort` listener may dispatch before ours has run.
      if (signal?.aborted || (filter && !filter(event))) return;
      if (once) remove();
      const raised = passive ? IN_PASSIVE & ~event[FLAGS] : 0;
      event[FLAGS] |= raised;
      try {
        return typeof callback !== "function"
          ? (callback as Exclude<ListenerOrObject, Listener>).handleEvent(event)
          : callback.call(this, event);
      } finally {
        event[FLAGS] &= ~raised;
      }
    }
    const call = once || passive || signal || filter || typeof callback !== "function" ? withOptions : callback;
    const entry: Entry = { call, callback, types, capture, passive, order: this.#added++, remove };
    const removers = signal && callbacksOf(signal).add(remove);
    this.#buckets.set(name, bucket.set(key, entry));
    forget();
    return remove;
  }

  /** Listens to a type, a pattern, or several of them. */
  on(types: Entry["types"], listener: Listener, options?: OnOptions): Off {
    const list = [types].flat();
    if (list.some((type) => typeof type !== "string") || typeof listener !== "function") {
      throw new TypeError("on takes types and a function");
    }
    return disposable(
      this.add(typeof types !== "string" || /[*{]/.test(types) ? list : types, listener, options ?? {}, {}),
    );
  }

  find(type: string, capture: boolean | undefined, key: unknown): Entry | undefined {
    return this.#buckets.get(bucketName(type, capture))?.get(key);
  }

  /** Every entry, or those that hear `type`; with `isExact`, those that were added under that very type or pattern. */
  entries(type?: string, isExact?: boolean): Entry[] {
    const names = type === undefined ? [...this.#buckets.keys()] : [bucketName(type, true), bucketName(type), ""];
    return names
      .flatMap((name) => [...(this.#buckets.get(name)?.values() ?? [])])
      .filter(
        ({ types }) =>
          type === undefined ||
          typeof types === "string" ||
          types.some((pattern) => (isExact ? pattern === type : matches(pattern, type))),
      );
  }

  route(type: string): Route {
    return this.#routes[type] ?? this.#build(`${type}`);
  }

  #build(type: string): Route {
    const all = this.entries(type).sort((a, b) => a.order - b.order);
    const bubble = all.filter((entry) => !entry.capture);
    const route = {
      all,
      capture: all.filter((entry) => entry.capture),
      bubble,
      calls: bubble.map((entry) => entry.call),
    };
    if (++this.#built > MAX_CACHED_TYPES + this.#buckets.size) this.#forgetRoutes();
    this.#routes[type] = route;
    return route;
  }

  #forgetRoutes(): void {
    this.#built = 0;
    this.#routes = Object.create(null);
  }
}
