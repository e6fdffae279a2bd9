import { MAX_RELAYS, SOCKETS_PER_OBJECT } from "../../src/protocol/limits.ts";
import { withSlot } from "../../src/protocol/offset.ts";
import type { ClaimChange } from "../live/claims.ts";
import type { News, Tail } from "../socket/news.ts";
import type { TopicCore } from "../topic/core.ts";
import { HOME, hubStub, type Report } from "./exchange.ts";
import { Feed } from "./feed.ts";

/** How soon a relay that missed a page is told the tail, even if the topic has crashed meanwhile. */
const RECHECK_MS = 2000;
/** How old the topic's knowledge of its relays' members and repliers may be when it is asked about them. */
const CENSUS_MS = 5000;

const STATE_KEY = "relays";
/** Up to this many relays are called as fast as they answer. With more, all together get a call each millisecond. */
const UNPACED_RELAYS = 4;

/**
 * The hubs that one object feeds: a topic's relays, or those of a partition that have a listener. Which they are is
 * stored, so that it survives a crash; it also outlives a delete of the topic, as the sockets do.
 */
export class Relays {
  /** Set by whoever wants to know the claims of the relays' sockets. */
  onClaims: ((hub: number, changes: ClaimChange[], isAll: boolean) => void) | undefined;
  readonly #core: () => TopicCore;
  #feeds: Map<number, Feed> | undefined;
  #census: { at: number; done: Promise<void> } | undefined;

  constructor(core: () => TopicCore) {
    this.#core = core;
  }

  get hubs(): number[] {
    return [...this.#all().keys()];
  }

  /** The sockets on all of them, as far as is known. */
  get sockets(): number {
    return [...this.#all().values()].reduce((sum, feed) => sum + (feed.sockets ?? 0), 0);
  }

  /** Where this object's log ends, as readers are told it. */
  get tail(): Tail {
    const { tail, meta, partition, partitions } = this.#core();
    return { tail: partition === undefined ? tail : withSlot("", tail, partition, partitions), closed: meta?.closed };
  }

  /** Tells all the topic's sockets, here and on other hubs. */
  tell(news: News): void {
    const core = this.#core();
    core.sockets.fanOut.deliver(news);
    const feeds = this.#all();
    if (feeds.size === 0) return;
    // This is written with the commit itself, so that even after a crash no relay is left waiting.
    if (news.pages || news.tail) core.timers.set("relays", Date.now() + RECHECK_MS);
    for (const feed of feeds.values()) feed.add(news);
  }

  tellOne(hub: number, news: News): void {
    if (hub === HOME) this.#core().sockets.fanOut.deliver(news);
    else this.#all().get(hub)?.add(news);
  }

  /** The timer: tells the tail to each hub that may have missed a page, until all have heard. */
  recheck(now: number): number | undefined {
    const unsettled = [...this.#all().values()].filter((feed) => !feed.isSettled);
    for (const feed of unsettled) if (feed.isOwed) feed.add({ tail: this.tail });
    return unsettled.length > 0 ? now + RECHECK_MS : undefined;
  }

  /** The hub for a new socket. A partitioned topic has as many relays at work as partitions, for its writers' sake. */
  async place(): Promise<number> {
    const { env, settings, sockets, partitions } = this.#core();
    const most = settings.socketsPerObject ?? SOCKETS_PER_OBJECT;
    if (!env.TIDELOG_RELAYS || (partitions === 1 && sockets.size < most)) return HOME;
    await this.count();
    const load = (hub: number): number => this.#all().get(hub)?.sockets ?? 0;
    const hubs = Array.from({ length: MAX_RELAYS }, (_, at) => at + 1);
    const lightest = (among: number[]): number => among.reduce((best, hub) => (load(hub) < load(best) ? hub : best));
    const hub = [lightest(hubs.slice(0, partitions)), ...hubs].find((each) => load(each) < most) ?? lightest(hubs);
    this.add(hub, 1);
    return hub;
  }

  /** Feeds a hub from now on, until it reports that it has no use for it. */
  add(hub: number, newSockets = 0): void {
    const feeds = this.#all();
    if (!feeds.has(hub)) {
      feeds.set(hub, this.#open(hub, true));
      this.#save();
    }
    feeds.get(hub)?.expect(newSockets);
  }

  /** Takes a report from a relay now. */
  async exchange(hub: number): Promise<void> {
    await this.#all().get(hub)?.exchange();
  }

  /** Learns how many sockets each relay has, where a wake has left that unknown. */
  async count(): Promise<void> {
    const unknown = [...this.#all().values()].filter((feed) => feed.sockets === undefined);
    await Promise.allSettled(unknown.map((feed) => feed.exchange()));
  }

  /** Takes a report from every relay, unless that was done lately. It finds those that crashed, and ends old leases. */
  census(): Promise<void> {
    const at = Date.now();
    if (!this.#census || at - this.#census.at >= CENSUS_MS) {
      this.#census = { at, done: Promise.allSettled(this.hubs.map((hub) => this.exchange(hub))).then(() => {}) };
    }
    return this.#census.done;
  }

  /** After the object's storage may have been wiped. A partition's hubs are named again when it is next created. */
  wiped(): void {
    if (this.#core().partition !== undefined) this.#feeds = undefined;
    else if (this.#feeds) this.#save();
  }

  #save(): void {
    const { hubs } = this;
    this.#core().state.set(STATE_KEY, hubs.length > 0 ? hubs : undefined);
  }

  #reported(hub: number, { sockets, isListening, claims }: Report, isStale: boolean): void {
    if (claims) this.onClaims?.(hub, claims.changes, claims.isAll);
    const core = this.#core();
    if (isStale || (core.partition === undefined ? sockets > 0 : isListening)) return;
    this.#all().delete(hub);
    this.#save();
    // The list was all that a topic which does not exist had stored.
    if (!core.meta && this.#all().size === 0) void core.lifetime.settle();
  }

  #open(hub: number, isNew: boolean): Feed {
    const feed: Feed = new Feed(
      {
        stub: () => hubStub(this.#core().env, this.#core().name, hub),
        tail: () => this.tail,
        wantsClaims: () => !!this.onClaims && this.#all().get(hub) === feed,
        pause: () => (this.#all().size > UNPACED_RELAYS ? this.#all().size : 0),
        reported: (report, isStale) => this.#all().get(hub) === feed && this.#reported(hub, report, isStale),
      },
      isNew,
    );
    return feed;
  }

  #all(): Map<number, Feed> {
    if (!this.#feeds) {
      const { state, env } = this.#core();
      // A deploy that took the binding away has ended the relays.
      const hubs = state.get<number[]>(STATE_KEY)?.filter((hub) => hub === HOME || env.TIDELOG_RELAYS);
      this.#feeds = new Map(hubs?.map((hub) => [hub, this.#open(hub, false)]));
    }
    return this.#feeds;
  }
}
