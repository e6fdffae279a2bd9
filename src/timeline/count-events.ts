import type { TopicContext } from "../client/context.ts";
import { request } from "../client/link/http.ts";
import type { Link } from "../client/link/link.ts";
import { checkTypes } from "../client/log-event.ts";
import type { Topic } from "../client/topic.ts";
import { Notifier, onAbort, pause, scope } from "../client/waiting.ts";
import type { AnyEvents, EventPattern } from "../events/index.ts";
import { checkCount } from "../handlers/options.ts";
import type { Count, CountQuery } from "../protocol/count.ts";
import { LONG_POLL_MS } from "../protocol/limits.ts";
import { topicPath } from "../protocol/names.ts";
import { checkOffset, type Offset, START } from "../protocol/offset.ts";
import { RECOUNT_MS } from "./limits.ts";
import { LiveValue } from "./live-value.ts";

export interface CountOptions<T extends object = AnyEvents> {
  /** Count the events that follow this offset. By default, all that are kept. */
  after?: Offset;
  types?: EventPattern<T> | readonly EventPattern<T>[];
  key?: string;
  /** The count goes no higher, and the topic looks no further. Give 100 to show "99+". */
  max?: number;
  signal?: AbortSignal;
}

/** How many events a topic has past an offset. The topic says that it has moved, and is then asked for the new ones. */
export class EventCount extends LiveValue<number> {
  readonly #topic: TopicContext;
  readonly #query: CountQuery;
  readonly #link: Link;
  readonly #woken = new Notifier();
  #count = 0;
  /** The last answer, from which the next call goes on. */
  #last: Count | undefined;
  #isStale = true;
  /** Whether the socket that is open now has been asked to tell of changes. */
  #isWatching = false;
  #poll: AbortController | undefined;

  /** @internal */
  constructor(topic: TopicContext, query: CountQuery, signal: AbortSignal | undefined) {
    super(topic, signal);
    this.#topic = topic;
    this.#query = query;
    const [link, release] = topic.links.hold(topic.name, {
      frame: ({ op }) => (op === "page" || op === "tail") && this.#wake(),
      change: () => {
        if (link.state === "open" && this.#isWatching) return;
        this.#isWatching = false;
        if (link.state === "open") this.#poll?.abort();
        this.#wake();
      },
    });
    this.#link = link;
    onAbort(this.signal, () => {
      release();
      this.#wake();
    });
    this.#follow().catch((error) => this.fail(error));
  }

  /** 0 until it is `ready`. */
  get state(): number {
    return this.#count;
  }

  #wake(): void {
    this.#isStale = true;
    this.#woken.notify();
  }

  async #follow(): Promise<void> {
    const { signal } = this;
    while (!signal.aborted) {
      if (this.#isWatching && !this.#isStale) await this.#woken.wait();
      else {
        await this.#refresh();
        this.caughtUp();
        await pause(RECOUNT_MS, signal);
      }
    }
  }

  /** Adds what is new. If events have left the log meanwhile, it counts all again. */
  async #refresh(): Promise<void> {
    const { max } = this.#query;
    let { next: from, edition } = this.#last ?? {};
    let total = this.#count;
    for (let isFirst = true; ; isFirst = false) {
      const query = { ...this.#query, from, max: max && max - total };
      const answer = await this.persist(this.signal, () => this.#ask(query, isFirst));
      if (isFirst && from && answer.edition !== edition) {
        [from, edition, total] = [undefined, undefined, 0];
        continue;
      }
      total += answer.count;
      from = answer.next;
      // That of the first step, so that a change between two steps shows the next time.
      edition ??= answer.edition;
      if (!answer.upToDate) continue;
      this.#last = { ...answer, edition };
      if (total === this.#count || this.signal.aborted) return;
      this.#count = total;
      return this.changed();
    }
  }

  async #ask(query: CountQuery, mayWait: boolean): Promise<Count> {
    const link = this.#link;
    const { signal } = this;
    while (link.state === "connecting" && !signal.aborted) await this.#woken.wait();
    if (mayWait) this.#isStale = false;
    if (link.state !== "open") return this.#askOverHttp(query, mayWait);
    if (!this.#isWatching) {
      await link.call({ op: "watch" }, [], signal);
      this.#isWatching = link.state === "open";
    }
    return link.call({ op: "events.count", ...query }, [], signal);
  }

  /** With no socket it holds a request open, until there is news or a socket. */
  async #askOverHttp(query: CountQuery, mayWait: boolean): Promise<Count> {
    const { session, name } = this.#topic;
    const { types: type, ...rest } = query;
    const held = mayWait && query.from && session.status.state === "online" ? LONG_POLL_MS : 0;
    const poll = scope(this.signal);
    this.#poll = poll;
    try {
      const options = { query: { ...rest, type, wait: held || undefined }, held, signal: poll.signal, expect: "next" };
      return await request(session, `${topicPath(name)}/count`, options);
    } catch (error) {
      if (poll.signal.aborted && !this.signal.aborted) return this.#ask(query, mayWait);
      throw error;
    } finally {
      poll.abort();
    }
  }
}

/** A live count of the events past an offset, as for a badge of unread messages. It downloads no events. */
export function countEvents<T extends object>(topic: Topic<T>, options: CountOptions<T> = {}): EventCount {
  const { after = START, types, key, max, signal } = options;
  const query = { after: checkOffset(after), types: checkTypes(types), key, max };
  if (max !== undefined) checkCount(max, "max");
  return new EventCount(topic.context, query, signal);
}
