import type { TopicContext } from "../client/context.ts";
import { checkTypes, eventsOf, type LogEvent } from "../client/log-event.ts";
import { type Attempts, type Batch, backward, follow, history } from "../client/subscription/feed.ts";
import type { Topic } from "../client/topic.ts";
import { abortable, checkSignal, deferred, inTurn, Notifier, onAbort, scope } from "../client/waiting.ts";
import { erasedAmong, erasureHeeder } from "../erasure/heed.ts";
import type { AnyEvents, EventPattern } from "../events/index.ts";
import { matchesAny } from "../events/pattern.ts";
import { checkCount } from "../handlers/options.ts";
import { isRetryable, withRetry } from "../handlers/with-retry.ts";
import type { Draft } from "../protocol/envelope.ts";
import type { ErasureNews } from "../protocol/erasure.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { covers, type Offset } from "../protocol/offset.ts";
import { Entries, type TimelineEntry } from "./entries.ts";
import { DEFAULT_LAST, DEFAULT_MAX, MAX_CATCH_UP, MAX_READ_CHARS } from "./limits.ts";
import { charsOf, type Line, linesOf, place } from "./lines.ts";
import { LiveValue } from "./live-value.ts";
import { StoredScreen } from "./stored-screen.ts";
import { Streams } from "./streams.ts";
import { Unsent } from "./unsent.ts";
import { Window } from "./window.ts";

export interface TimelineOptions<T extends object = AnyEvents> {
  /** How many events it opens with, and stores for the next page load. The default is 50. */
  last?: number;
  /** The most events of the log that it holds. The default is 1,000, or `last` if that is more. */
  max?: number;
  types?: EventPattern<T> | readonly EventPattern<T>[];
  key?: string;
  signal?: AbortSignal;
}

interface Filter {
  types: string[] | undefined;
  key: string | undefined;
}

/** What a chat or a feed shows: a topic's latest events, earlier ones on demand, and the user's own that are unsent. */
export class Timeline<T extends object = AnyEvents> extends LiveValue<readonly TimelineEntry<T>[]> {
  /** Resolves when the stored screen and the unsent events are shown, which needs no server. */
  readonly loaded: Promise<void>;
  readonly #topic: TopicContext;
  readonly #filter: Filter;
  readonly #last: number;
  readonly #max: number;
  readonly #window: Window;
  readonly #unsent: Unsent;
  readonly #streams: Streams;
  readonly #screen: StoredScreen;
  readonly #heedErasure: (news: ErasureNews) => void;
  readonly #entries = new Entries();
  readonly #turns = inTurn();
  /** How far the log has been followed. Empty until the server has answered. */
  #cursor: Offset = "";
  #lastErasure: Offset | undefined;
  #run: AbortController | undefined;
  /** Woken when the window has been brought to the end of the log. */
  readonly #atEnd = new Notifier();
  /** The calls of `earlier` and `later` that are under way. */
  readonly #paging = new Map<string, Promise<boolean>>();

  /** @internal */
  constructor(topic: TopicContext, filter: Filter, last: number, max: number, signal: AbortSignal | undefined) {
    super(topic, signal);
    this.#topic = topic;
    this.#filter = filter;
    this.#last = last;
    this.#max = max;
    this.#window = new Window(max);
    const warn = this.#warn;
    this.#screen = new StoredScreen(topic, { ...filter, types: filter.types?.toSorted() }, warn);
    this.#heedErasure = erasureHeeder(topic, warn);
    const shows = (draft: Draft): boolean => this.#shows(draft.type, draft.partitionkey);
    this.#unsent = new Unsent({ topic, signal: this.signal, shows, warn, changed: () => this.#show() });
    this.#streams = new Streams({ topic, signal: this.signal, warn, changed: () => this.#show() });
    // The socket opens while the first page is read, and stays through jumps.
    onAbort(this.signal, topic.links.hold(topic.name)[1]);
    const loaded = deferred();
    this.loaded = loaded.promise;
    abortable(Promise.all([this.#load(), this.#unsent.start()]), this.signal).then(
      () => loaded.resolve(),
      loaded.reject,
    );
    this.#start();
  }

  /** Oldest first, with the pending and the refused last. It is a new array after each change, and only then. */
  get state(): readonly TimelineEntry<T>[] {
    return this.#entries.list as readonly TimelineEntry<T>[];
  }

  /** Whether the topic may have events before the first that is shown. `false` until it is `ready`. */
  get hasEarlier(): boolean {
    return this.#window.before !== undefined;
  }

  /** Whether `earlier` has pushed the newest events out. Until they are back, it shows no new or unsent ones. */
  get hasLater(): boolean {
    return this.#window.after !== undefined;
  }

  /**
   * Adds up to `count` earlier events, and resolves with `hasEarlier`. Calls that overlap share one read. It rejects if
   * the server cannot be reached in three attempts.
   */
  earlier(count: number = this.#last): Promise<boolean> {
    return this.#page("before", count, async (before, limit) => {
      const page = await this.#readBack(before, limit, this.signal, this.#fewAttempts);
      return () => this.#window.prepend(page.lines, page.before);
    });
  }

  /** The same for later events, while it `hasLater`. At the end of the topic it is live again. */
  later(count: number = this.#last): Promise<boolean> {
    return this.#page("after", count, async (after, limit) => {
      const query = { ...this.#filter, after, limit };
      const batches: [Batch, Line[]][] = [];
      for await (const batch of history(this.#topic, query, this.signal, this.#fewAttempts)) {
        batches.push([batch, await this.#linesIn(batch)]);
        if (charsOf(batches.flatMap(([, lines]) => lines)) >= MAX_READ_CHARS) break;
      }
      return () => {
        for (const [{ erased, next, upToDate }, lines] of batches) {
          if (erased) this.#window.erase(erased);
          this.#window.append(lines, upToDate ? undefined : next);
          if (!upToDate) continue;
          this.#start(next);
          this.#atEnd.notify();
        }
      };
    });
  }

  /** Goes back to the last events, if it `hasLater`. It waits for as long as the server is away. */
  async latest(): Promise<void> {
    if (this.hasLater) await this.#restart();
  }

  /** Stops following the topic. It resolves when the screen is stored. */
  override async close(): Promise<void> {
    await super.close();
    await this.#screen.saved;
  }

  readonly #warn = (error: TidelogError): void => {
    if (!this.signal.aborted) this.#topic.session.warn(error, this.#topic.name, this.lifecycle);
  };

  readonly #fewAttempts: Attempts = (read) =>
    withRetry({ ...this.#topic.session.reconnect, attempts: 3, signal: this.signal, when: isRetryable }, read);

  #shows(type: string, key: string | null | undefined): boolean {
    const { types, key: only = key } = this.#filter;
    return key === only && (!types || matchesAny(types, type));
  }

  #show(isNews = false): void {
    if (this.signal.aborted) return;
    // A page that is on its way is to fit onto the oldest line.
    if (!this.#paging.has("before")) this.#window.trim();
    const { lines } = this.#window;
    const { name } = this.#topic.session.subject;
    const isOwn = ({ attributes: { authid = name } }: LogEvent): boolean => !name || authid === name;
    const logged = new Set(lines.flatMap(({ event }) => (isOwn(event) ? event.id : [])));
    const unsent = this.#unsent.list(this.#cursor, logged);
    if (this.#entries.update(this.#streams.fold(lines), this.hasLater ? [] : unsent, isOwn) || isNews) this.changed();
  }

  async #load(): Promise<void> {
    const lines = await linesOf(this.#topic, (await this.#screen.load()).slice(-this.#last), this.#warn);
    if (this.#cursor) return;
    this.#window.replace(lines, undefined);
    this.#show();
  }

  /** Follows the log from `cursor`, or with none from its last events. */
  #start(cursor?: Offset): void {
    this.#run?.abort();
    const run = scope(this.signal);
    this.#run = run;
    this.#follow(cursor, run.signal).catch((error) => run.signal.aborted || this.fail(error));
  }

  #restart(): Promise<void> {
    this.#start();
    return abortable(this.#atEnd.wait(), this.signal);
  }

  async #follow(from: Offset | undefined, signal: AbortSignal): Promise<void> {
    for (let cursor = from; !signal.aborted; ) {
      try {
        const after = cursor ?? (await this.#jump(signal));
        cursor = await this.persist(signal, () => this.#keepUp(after, signal));
      } catch (error) {
        if ((error as TidelogError).code !== "gap") throw error;
        cursor = undefined;
      }
    }
  }

  async #jump(signal: AbortSignal): Promise<Offset> {
    const { lines, before, tail } = await this.#readBack("now", this.#last, signal, (read) =>
      this.persist(signal, read),
    );
    checkSignal(signal);
    this.#window.replace(lines, before);
    this.#cursor = tail;
    this.#lastErasure = undefined;
    this.#show(true);
    this.caughtUp();
    this.#atEnd.notify();
    return tail;
  }

  /** Follows the log until it is too far behind. Then it gives where to go on, or nothing if it has to jump. */
  async #keepUp(after: Offset, signal: AbortSignal): Promise<Offset | undefined> {
    const window = this.#window;
    const { types, key } = this.#filter;
    // A read of one key would leave the other partitions' places behind, and their live pages would not fit.
    const query = { after, types, key: after.includes(".") ? undefined : key, limit: MAX_CATCH_UP };
    for await (const batch of follow(this.#topic, query, signal)) {
      const lines = this.hasLater ? [] : await this.#linesIn(batch);
      if (signal.aborted) break;
      const { erased, next, tail, lastErasure = this.#lastErasure } = batch;
      const isBehind = !(batch.live || batch.upToDate);
      const isErasureHeard = covers(next, lastErasure ?? "");
      this.#heedErasure(batch);
      if (erased) window.erase(erased);
      if (batch.erasedMore) await this.#dropUnnamed(signal);
      if (isBehind) {
        this.#show();
        // A reader of earlier events is left where it is, unless some of those may be erased.
        return this.hasLater && isErasureHeard ? tail : undefined;
      }
      if (!this.hasLater) window.append(lines, undefined);
      this.#cursor = next;
      const isStale = lines.length > 0 || !batch.live || !!(erased ?? batch.erasedMore);
      if (isErasureHeard) this.#lastErasure = lastErasure;
      if (isStale) this.#save();
      this.#show();
    }
    return undefined;
  }

  /** Retention or compaction took some erased events first, so only the server can tell which lines they are. */
  async #dropUnnamed(signal: AbortSignal): Promise<void> {
    // An earlier page that is on its way is read again.
    this.#window.erase([]);
    const kept = this.#window.lines.map(({ slot, placed: { partitionkey: key, authid, id: eventId } }) => ({
      offset: slot,
      key,
      authid,
      eventId,
    }));
    this.#window.erase(await this.persist(signal, () => erasedAmong(this.#topic, kept, signal)));
    checkSignal(signal);
  }

  #save(): void {
    const events = this.hasLater ? [] : this.#window.lines.slice(-this.#last).map(({ placed }) => placed);
    this.#screen.save({ events, cursor: this.#cursor, lastErasure: this.#lastErasure });
  }

  #linesIn({ after, pages }: Batch): Promise<Line[]> {
    const events = eventsOf(after, pages).filter(({ type, key }) => this.#shows(type, key));
    return linesOf(this.#topic, events.map(place), this.#warn);
  }

  async #readBack(
    from: Offset,
    limit: number,
    signal: AbortSignal,
    attempts: Attempts,
  ): Promise<{ lines: Line[]; before: Offset | undefined; tail: Offset }> {
    const query = { ...this.#filter, before: from, limit, format: "events" } as const;
    let lines: Line[] = [];
    let before: Offset | undefined;
    let tail = "";
    for await (const page of backward(this.#topic, query, signal, attempts)) {
      lines = (await linesOf(this.#topic, page.events.toReversed(), this.#warn)).concat(lines);
      before = page.upToDate ? undefined : page.next;
      tail ||= page.tail;
      if (charsOf(lines) >= MAX_READ_CHARS) break;
    }
    return { lines, before, tail };
  }

  /** `read` gives what adds its page. If the window has changed meanwhile, the page is read again. */
  #page(
    end: "before" | "after",
    count: number,
    read: (from: Offset, limit: number) => Promise<() => void>,
  ): Promise<boolean> {
    const window = this.#window;
    const run = async (): Promise<boolean> => {
      try {
        const limit = Math.min(checkCount(count, "count"), this.#max);
        await this.ready;
        for (let from = window[end]; from !== undefined; from = window[end]) {
          const { edition } = window;
          const add = await read(from, limit);
          if (edition !== window.edition || from !== window[end]) continue;
          add();
          break;
        }
      } catch (error) {
        if ((error as TidelogError).code !== "gap") throw error;
        // The window no longer joins up with the log.
        await this.#restart();
      } finally {
        this.#paging.delete(end);
      }
      checkSignal(this.signal);
      this.#show(true);
      return window[end] !== undefined;
    };
    const paging = this.#paging.get(end) ?? this.#turns(run);
    this.#paging.set(end, paging);
    return paging;
  }
}

/**
 * A live list of a topic's last events. After a reload it shows its stored screen at once, offline too, and after a long
 * absence it jumps to the end.
 */
export function timeline<T extends object>(topic: Topic<T>, options: TimelineOptions<T> = {}): Timeline<T> {
  const { last = DEFAULT_LAST, max = Math.max(last, DEFAULT_MAX), key, signal } = options;
  if (checkCount(last, "last") > checkCount(max, "max")) {
    throw new TidelogError("invalid_argument", `max must be at least last, which is ${last}, not ${max}`);
  }
  if (key !== undefined && !(key && typeof key === "string")) {
    throw new TidelogError("invalid_argument", `key must be text that is not empty, not ${quote(key)}`);
  }
  return new Timeline(topic.context, { types: checkTypes(options.types), key }, last, max, signal);
}
