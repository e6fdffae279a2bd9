import type { TopicContext } from "../client/context.ts";
import { keyOf } from "../client/store/store.ts";
import { dropStaleCopies } from "../client/subscription/cache.ts";
import type { TidelogError } from "../protocol/errors.ts";
import { covers, type Offset } from "../protocol/offset.ts";
import type { Placed } from "./lines.ts";

export interface Screen {
  events: Placed[];
  /** How far the log had been followed, and its latest erasure up to there. */
  cursor: Offset;
  lastErasure: Offset | undefined;
}

/** A timeline's last events, kept for the next page load. */
export class StoredScreen {
  /** Resolves when all that has been asked so far is stored. */
  saved: Promise<void> | undefined;
  readonly #topic: TopicContext;
  /** Screens are kept among the topic's caches, so that any reader who hears of an erasure drops them. */
  readonly #prefix: string;
  readonly #key: string;
  readonly #warn: (error: TidelogError) => void;
  /** What the transaction that is starting will store. */
  #next: Screen | undefined;

  /** Timelines with the same `filter` share one. */
  constructor(topic: TopicContext, filter: object, warn: (error: TidelogError) => void) {
    this.#topic = topic;
    this.#prefix = topic.session.key("cache", topic.name);
    this.#key = this.#prefix + keyOf("timeline", JSON.stringify(filter));
    this.#warn = warn;
  }

  async load(): Promise<Placed[]> {
    const reading = this.#topic.session.store.transact("readonly", (transaction) => transaction.get<Screen>(this.#key));
    return (await reading.catch(this.#warn))?.events ?? [];
  }

  /** Screens that come while a transaction is starting share it, and only the last is stored. */
  save(screen: Screen): void {
    const { session } = this.#topic;
    const isStarting = !!this.#next;
    this.#next = screen;
    if (isStarting) return;
    let taken: Screen | undefined;
    const take = (): Screen => {
      if (!taken) [taken, this.#next] = [this.#next, undefined];
      return taken as Screen;
    };
    this.saved = session.store
      .transact("readwrite", async (transaction) => {
        const stored = await transaction.get<Screen>(this.#key);
        const latest = take();
        // Another tab has got further, and may have heard of an erasure that this one has not.
        if (stored && covers(stored.cursor, latest.cursor) && !covers(latest.cursor, stored.cursor)) return;
        await dropStaleCopies(transaction, this.#prefix, latest.lastErasure);
        transaction.put(this.#key, latest);
      })
      .catch((error) => {
        take();
        this.#warn(error);
      });
  }
}
