import { TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_RELAYS, SOCKETS_PER_OBJECT } from "../../../src/protocol/limits.ts";
import { settled, type TopicSockets } from "../../contract/index.ts";
import type { Hooks, Revocation } from "../../kernel/index.ts";
import {
  type ClaimChange,
  type Connection,
  OWN_OBJECT,
  type Sockets,
  type Tail,
  type Updates,
} from "../../transport/index.ts";
import { type Placed, partitionCount } from "../placement.ts";
import { holderStub } from "../rpc.ts";
import type { HolderReport, HolderStub } from "./exchange.ts";
import { RelayLink } from "./relay-link.ts";

/** How soon a relay that missed a page is told the tail, even if the topic has crashed meanwhile. */
const RECHECK_MS = 2000;
/** How old the topic's knowledge of its relays' members and repliers may be when it is asked about them. */
const REPORTS_FRESH_MS = 5000;

const STATE_KEY = "relays";
/** Up to this many relays are called as fast as they answer. With more, all together get a call each millisecond. */
const UNPACED_RELAYS = 4;

/** A topic together with its relays. */
export interface Relayed extends Placed {
  readonly sockets: Relays;
  /** Calls the features' `claimed` hooks. */
  claimed(): Promise<unknown>;
}

/**
 * The holders that one object feeds: a topic's relays, or those of a partition that have a listener. Which they are is
 * stored, so that it survives a crash; it also outlives a delete of the topic, as the sockets do.
 */
export class Relays implements TopicSockets {
  readonly #topic: () => Placed;
  readonly #own: Sockets;
  #onClaims: Parameters<TopicSockets["watchClaims"]>[0] | undefined;
  #links: Map<number, RelayLink> | undefined;
  #reports: { at: number; done: Promise<void> } | undefined;

  readonly hooks: Hooks = {
    timers: { relays: (now) => this.#recheck(now) },
    lasting: () => (this.#topic().partition === undefined ? { [STATE_KEY]: this.#stored() } : {}),
    dump: () => ({ state: [STATE_KEY] }),
    deleted: () => {
      // A partition's holders are named again when it is next created.
      if (this.#topic().partition !== undefined) this.#links = undefined;
      this.announce();
    },
  };

  constructor(topic: () => Placed, own: Sockets) {
    this.#topic = topic;
    this.#own = own;
  }

  /** The objects that have sockets of this topic. */
  get inUse(): number[] {
    return [...(this.#own.size > 0 ? [OWN_OBJECT] : []), ...this.#all().keys()];
  }

  get relays(): number {
    return this.#all().size;
  }

  get count(): number {
    return [...this.#all().values()].reduce((sum, link) => sum + (link.sockets ?? 0), this.#own.size);
  }

  own(): Iterable<Connection> {
    return this.#own.connections();
  }

  announce(): void {
    this.broadcast({ tail: this.#tail() });
  }

  broadcast(updates: Updates): void {
    const topic = this.#topic();
    this.#own.fanOut.deliver(updates);
    const links = this.#all();
    if (links.size === 0) return;
    // This is written with the commit itself, so that even after a crash no relay is left waiting.
    if (updates.pages || updates.tail) topic.timers.set("relays", Date.now() + RECHECK_MS);
    for (const link of links.values()) link.add(updates);
  }

  sendTo(holder: number, updates: Updates): void {
    if (holder === OWN_OBJECT) this.#own.fanOut.deliver(updates);
    else this.#all().get(holder)?.add(updates);
  }

  async revoke(revocations: Revocation[]): Promise<void> {
    this.#own.revoke(revocations);
    await settled([...this.#all().values()].map((link) => link.revoke(revocations))).catch((cause) => {
      const message =
        "The revocation is stored, but a relay has yet to close its sockets: try again to be sure of that";
      throw new TidelogError("unavailable", message, { cause });
    });
  }

  /** The timer: tells the tail to each holder that may have missed a page, until all have heard. */
  #recheck(now: number): number | undefined {
    const unsettled = [...this.#all().values()].filter((link) => !link.isSettled);
    for (const link of unsettled) if (link.isOwed) link.add({ tail: this.#tail() });
    return unsettled.length > 0 ? now + RECHECK_MS : undefined;
  }

  /** The holder for a new socket. A partitioned topic has as many relays at work as partitions, for its writers' sake. */
  async place(): Promise<number> {
    const { env, settings } = this.#topic();
    const partitions = partitionCount(this.#topic());
    const most = settings.socketsPerObject ?? SOCKETS_PER_OBJECT;
    if (!env.TIDELOG_RELAYS || (partitions === 1 && this.#own.size < most)) return OWN_OBJECT;
    await this.recount();
    const load = (holder: number): number => this.#all().get(holder)?.sockets ?? 0;
    const holders = Array.from({ length: MAX_RELAYS }, (_, at) => at + 1);
    const lightest = (among: number[]): number =>
      among.reduce((best, holder) => (load(holder) < load(best) ? holder : best));
    const holder =
      [lightest(holders.slice(0, partitions)), ...holders].find((each) => load(each) < most) ?? lightest(holders);
    this.add(holder, 1);
    return holder;
  }

  /** Feeds a holder from now on, until it reports that it has no use for it. */
  add(holder: number, newSockets = 0): void {
    const links = this.#all();
    if (!links.has(holder)) {
      links.set(holder, this.#open(holder, true));
      this.#save();
    }
    links.get(holder)?.expect(newSockets);
  }

  async recount(): Promise<void> {
    const unknown = [...this.#all().values()].filter((link) => link.sockets === undefined);
    await Promise.allSettled(unknown.map((link) => link.exchange()));
  }

  watchClaims(listener: Parameters<TopicSockets["watchClaims"]>[0]): Promise<void> {
    this.#onClaims = listener;
    listener(OWN_OBJECT, this.#own.claims.shared(), true);
    return this.#askAll();
  }

  ownClaimChanged(change: ClaimChange): void {
    this.#onClaims?.(OWN_OBJECT, [change], false);
  }

  async refreshClaims(holder?: number): Promise<void> {
    if (holder !== undefined) return this.#all().get(holder)?.exchange();
    this.#own.claims.sweep();
    await this.#askAll();
  }

  /** Takes a report from every relay, unless that was done lately. It finds those that crashed, and ends old leases. */
  #askAll(): Promise<void> {
    const at = Date.now();
    if (!this.#reports || at - this.#reports.at >= REPORTS_FRESH_MS) {
      const reports = [...this.#all().values()].map((link) => link.exchange());
      this.#reports = { at, done: Promise.allSettled(reports).then(() => {}) };
    }
    return this.#reports.done;
  }

  /** Where this object's log ends, as readers are told it. */
  #tail(): Tail {
    const topic = this.#topic();
    return { tail: topic.clientOffset(topic.tail), closed: topic.meta?.closed };
  }

  #stored(): number[] | undefined {
    return this.#all().size > 0 ? [...this.#all().keys()] : undefined;
  }

  #save(): void {
    this.#topic().state.set(STATE_KEY, this.#stored());
  }

  #reported(holder: number, { sockets, isListening, claims }: HolderReport, isStale: boolean): void {
    if (claims) this.#onClaims?.(holder, claims.changes, claims.isAll);
    const topic = this.#topic();
    if (isStale || (topic.partition === undefined ? sockets > 0 : isListening)) return;
    this.#all().delete(holder);
    this.#save();
    // The list may be all that a topic which does not exist had stored.
    void topic.lifetime.tidy();
  }

  #open(holder: number, isNew: boolean): RelayLink {
    const link: RelayLink = new RelayLink(
      {
        stub: () => holderStub(this.#topic().env, this.#topic().name, holder, this.#topic().origin) as HolderStub,
        depth: () => this.#topic().origin.budget.spend(),
        tail: () => this.#tail(),
        wantsClaims: () => !!this.#onClaims && this.#all().get(holder) === link,
        pause: () => (this.#all().size > UNPACED_RELAYS ? this.#all().size : 0),
        reported: (report, isStale) => this.#all().get(holder) === link && this.#reported(holder, report, isStale),
      },
      isNew,
    );
    return link;
  }

  #all(): Map<number, RelayLink> {
    if (!this.#links) {
      const { state, env } = this.#topic();
      // A deploy that took the binding away has ended the relays.
      const holders = state.get<number[]>(STATE_KEY)?.filter((holder) => holder === OWN_OBJECT || env.TIDELOG_RELAYS);
      this.#links = new Map(holders?.map((holder) => [holder, this.#open(holder, false)]));
    }
    return this.#links;
  }
}
