import { PUSHED_PAGE_CHARS, PUSHED_PAGE_MS } from "../../../src/protocol/limits.ts";
import { generationOf, type Offset, positionOf, withSlot } from "../../../src/protocol/offset.ts";
import { Cache, type Caller, SEPARATOR, type Wait } from "../../kernel/index.ts";
import { hangUp } from "../connection.ts";
import type { TopicRef } from "../endpoint.ts";
import { type LivePage, parsePageFrame, type Tail } from "../updates.ts";

/** What the `listen` frame adds for each. An object of the first release knows no `bytes`, and sends tails instead. */
const LISTENING = { tails: { tails: true }, pages: {}, bytes: { tails: true, bytes: true } };

export interface ReadResult {
  next: Offset;
  upToDate: boolean;
  closed?: boolean;
}

/** One kind of read that can be held. `Facts` is the small part of a result that pages do not carry. */
export interface LiveRead<Result extends ReadResult, Facts> {
  /** What it wants of the topic: only to be woken, pages of JSON, or pages of any content. */
  wants: keyof typeof LISTENING;
  /** Asks the topic. */
  read(after: Offset | undefined): Promise<Result>;
  pushed?: {
    /** It is `undefined` for a result that does not speak for the whole topic. */
    factsOf(result: Result): Facts | undefined;
    /** What `read` would give, from at most one page for each partition; or `undefined` to leave it to `read`. */
    resultOf(pages: LivePage[], after: Offset, facts: Facts): Result | undefined;
  };
}

type KeptPage = LivePage & { at: number };

/** Each follower's latest pages. A reader whose pages have been pushed out of it asks the topic. */
const kept = new Cache();
const PAGE_OVERHEAD_BYTES = 512;
let followers = 0;

function reaches(slot: Offset | undefined, other: Offset): boolean {
  return !!slot && generationOf(slot) === generationOf(other) && slot >= other;
}

/** What follows `slot` in the pages of one partition, as one page, if they go back that far. */
function pageAfter(pages: LivePage[], slot: Offset): LivePage | undefined {
  const rest = pages.filter(({ next }) => !reaches(slot, next));
  const [first, last] = [rest[0], rest.at(-1)];
  if (!first || !last || !reaches(slot, first.after)) return undefined;
  const text = rest.map((page) => page.text).join(SEPARATOR);
  const passed = positionOf(slot) - positionOf(first.after);
  return { ...last, after: slot, text: passed ? text.split(SEPARATOR).slice(passed).join(SEPARATOR) : text };
}

/**
 * The Worker's socket to a topic, for readers over HTTP. An open response would keep the object awake and billed, and a
 * socket lets it hibernate. The topic pushes its pages, checks access and limits what it sends as for any socket.
 *
 * Pages describe appends only. After anything else, such as an erasure, a close or a missed page, a reader has to ask
 * the topic before pages count again.
 */
export class Follower<Facts> {
  readonly caller: Caller;
  /** It goes up with each thing that a reader may have been waiting for. */
  changes = 0;
  /** Why the socket could not be opened. */
  failure: unknown;
  /** The stream's TTL in seconds, if it has one. */
  ttl: number | undefined;
  lastPageAt = 0;
  /** When its last reader left, while it has none. */
  unusedSince: number | undefined = Date.now();
  readonly #name = `${++followers}`;
  readonly #watchers = new Set<() => void>();
  #socket: WebSocket | undefined;
  #state: "opening" | "listening" | "closed" | "cut" = "opening";
  /** For each partition: where its log ends, and where that was at the last change that no page describes. */
  #ends: Offset[] = [];
  #changedAt: Offset[] = [];
  #isTopicClosed = false;
  #lastRead: { facts: Facts; slots: Offset[] } | undefined;

  constructor(topic: TopicRef, wants: keyof typeof LISTENING) {
    this.caller = topic.caller;
    this.#open(topic, wants).catch((error: unknown) => {
      this.failure = error;
      this.#end("cut");
    });
  }

  get isOver(): boolean {
    return this.#state === "closed" || this.#state === "cut";
  }

  /** Wakes `wait` at each change, and ends it if the topic hangs up. Returns what stops that. */
  watch(wait: Wait): () => void {
    let signal: () => void;
    const watcher = (): void => signal();
    // The wait may be another request's, and only a promise that was made there can carry the news over.
    const listen = (): void =>
      void new Promise<void>((resolve) => {
        signal = resolve;
      }).then(() => {
        listen();
        if (this.#state === "cut") wait.end();
        else wait.wake();
      });
    listen();
    this.#watchers.add(watcher);
    this.unusedSince = undefined;
    return () => {
      this.#watchers.delete(watcher);
      if (this.#watchers.size === 0) this.unusedSince = Date.now();
    };
  }

  /** The read after `after`: from the pages that were pushed if they are enough, and otherwise from the topic. */
  async read<Result extends ReadResult>(source: LiveRead<Result, Facts>, after: Offset | undefined): Promise<Result> {
    const pages = after === undefined ? undefined : this.#pagesAfter(after);
    const pushed = pages && source.pushed?.resultOf(pages, after as Offset, this.#lastRead?.facts as Facts);
    return pushed ?? this.learn(source, await source.read(after));
  }

  /** Takes note of what the topic has answered. */
  learn<Result extends ReadResult>({ pushed }: LiveRead<Result, Facts>, result: Result): Result {
    this.#isTopicClosed ||= !!result.closed;
    // A reader that is far behind says nothing of the end, and must not undo what another has learnt of it.
    const facts = result.upToDate && pushed?.factsOf(result);
    if (facts) this.#lastRead = { facts, slots: result.next.split(".") };
    return result;
  }

  /** Call it in the request that made this follower. */
  close(): void {
    this.#end("closed");
  }

  async #open(topic: TopicRef, wants: keyof typeof LISTENING): Promise<void> {
    const socket = (await topic.socket()).webSocket as WebSocket;
    socket.addEventListener("message", ({ data }) => this.#receive(data as string));
    for (const type of ["close", "error"] as const) socket.addEventListener(type, () => this.#end("cut"));
    socket.accept();
    this.#socket = socket;
    if (this.isOver) hangUp(socket);
    else socket.send(JSON.stringify({ op: "listen", ref: 1, ...LISTENING[wants] }));
  }

  #receive(text: string): void {
    if (this.isOver) return;
    const page = parsePageFrame(text);
    const frame = page ? {} : JSON.parse(text);
    if (page) this.#add(page);
    else if (frame.error) this.#end("cut");
    else if (frame.op === "probe") this.#socket?.send(JSON.stringify({ op: "credit", nonce: frame.nonce }));
    else if (frame.op === "tail") this.#changed(frame);
    else if (frame.op === "reply") {
      this.#state = "listening";
      this.ttl = frame.result.ttl;
      // It counts as a change, since the topic may have moved between a reader's read and the `listen`.
      this.#changed(frame.result);
    }
  }

  #add(page: LivePage): void {
    const { after, next, partition = 0, partitions = 1 } = page;
    // The reply to `listen` may have overtaken it.
    if (reaches(this.#ends[partition], next)) return;
    if (this.#ends.length !== partitions || !reaches(this.#ends[partition], after)) {
      this.#changed({ tail: withSlot("", after, partition, partitions) });
    }
    this.#ends[partition] = next;
    this.lastPageAt = Date.now();
    const pages = [...this.#pages(), { ...page, at: this.lastPageAt }];
    let chars = pages.reduce((sum, { text }) => sum + text.length, 0);
    while (chars > PUSHED_PAGE_CHARS && pages.length > 1) chars -= (pages.shift() as KeptPage).text.length;
    kept.set(this.#name, pages, 2 * chars + PAGE_OVERHEAD_BYTES * pages.length);
    this.#notify();
  }

  #changed({ tail, closed }: Tail): void {
    const slots = tail.split(".");
    const ends = this.#ends.length === slots.length ? this.#ends : [];
    this.#ends = slots.map((slot, at) => (!slot || reaches(ends[at], slot) ? (ends[at] ?? "") : slot));
    this.#changedAt = [...this.#ends];
    this.#isTopicClosed ||= !!closed;
    kept.delete(this.#name);
    this.#notify();
  }

  #pages(): KeptPage[] {
    return kept.get<KeptPage[]>(this.#name)?.filter(({ at }) => at > Date.now() - PUSHED_PAGE_MS) ?? [];
  }

  /** All that the topic has after a cursor, as far as it has told; or `undefined` if only the topic can say. */
  #pagesAfter(cursor: Offset): LivePage[] | undefined {
    const slots = cursor.split(".");
    const read = this.#lastRead?.slots ?? [];
    if (this.#state !== "listening" || this.#isTopicClosed || slots.length !== this.#ends.length) return undefined;
    if (!this.#changedAt.every((slot, at) => reaches(read[at], slot))) return undefined;
    const all = this.#pages();
    const pages: LivePage[] = [];
    for (const [at, slot] of slots.entries()) {
      const end = this.#ends[at] as Offset;
      // A read can be ahead of the pages.
      if (slot === end || (reaches(slot, end) && reaches(read[at], slot))) continue;
      const own = all.filter(({ partition = 0 }) => partition === at);
      const page = pageAfter(own, slot);
      if (!page) return undefined;
      pages.push(page);
    }
    return pages;
  }

  #end(state: "closed" | "cut"): void {
    if (this.isOver) return;
    this.#state = state;
    kept.delete(this.#name);
    hangUp(this.#socket);
    this.#notify();
  }

  #notify(): void {
    this.changes++;
    for (const watcher of this.#watchers) watcher();
  }
}
