import { sleep } from "../../src/handlers/sleep.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import { MAX_SHARED_CLAIMS } from "../../src/protocol/limits.ts";
import { HOME } from "../relay/exchange.ts";
import type { Relays } from "../relay/relays.ts";
import type { Sockets } from "../socket/sockets.ts";
import type { SharedClaim } from "./claim.ts";
import type { ClaimChange } from "./claims.ts";
import { Requests } from "./requests.ts";
import { Roster } from "./roster.ts";

/** Changes of presence are gathered for this long, and for a millisecond more for each socket, up to the most. */
const PRESENCE_BATCH_MS = { least: 20, most: 1000 };

/**
 * The members and repliers of a whole topic, in the memory of its own object. The sockets' attachments are the truth:
 * after a wake it is rebuilt from them when first needed, so a topic that has no use for it pays nothing.
 */
export class Switchboard {
  readonly #sockets: Sockets;
  readonly #relays: Relays;
  readonly #claims = new Map<string, SharedClaim & { hub: number }>();
  readonly #roster = new Roster();
  #loaded: Promise<void> | undefined;
  #batch: Promise<void> | undefined;

  readonly requests: Requests = new Requests((key, frame) => {
    const hub = this.#claims.get(key)?.hub;
    if (hub !== undefined) this.#relays.tellOne(hub, { direct: [[key, frame]] });
  });

  constructor(sockets: Sockets, relays: Relays) {
    this.#sockets = sockets;
    this.#relays = relays;
  }

  /** Resolves once it knows of every claim, and of none whose lease is long over. */
  async refresh(): Promise<void> {
    await this.load();
    this.#sockets.claims.sweep();
    await this.#relays.census();
  }

  load(): Promise<void> {
    if (!this.#loaded) {
      this.#relays.onClaims = (hub, changes, isAll) => this.#apply(hub, changes, isAll);
      this.#loaded = this.#relays.census();
      this.#apply(HOME, this.#sockets.claims.shared(), true);
      this.#publishSoon();
    }
    return this.#loaded;
  }

  /** A claim of one of this object's own sockets has changed. */
  changed(change: ClaimChange): void {
    void this.load();
    this.#apply(HOME, [change], false);
  }

  /** Resolves once a new claim counts, or refuses it. */
  async confirm(hub: number, key: string): Promise<void> {
    await this.load();
    if (hub !== HOME) await this.#relays.exchange(hub);
    if (this.#claims.has(key) || this.#claims.size < MAX_SHARED_CLAIMS) return;
    const message = `A topic may have ${MAX_SHARED_CLAIMS} members and repliers: use several topics, as rooms`;
    throw new TidelogError("limit_exceeded", message);
  }

  /** The roster, with every change that came before this call. */
  async roster(): Promise<Roster> {
    await this.refresh();
    await this.#batch;
    return this.#roster;
  }

  #apply(hub: number, changes: ClaimChange[], isAll: boolean): void {
    if (isAll) {
      const kept = new Set(changes.map(([key]) => key));
      for (const [key, claim] of this.#claims) if (claim.hub === hub && !kept.has(key)) this.#delete(key);
    }
    for (const [key, claim] of changes) {
      const old = this.#claims.get(key);
      if (!claim) this.#delete(key);
      else if (old ? old.value !== claim.value : this.#claims.size < MAX_SHARED_CLAIMS) {
        this.#delete(key);
        this.#claims.set(key, { ...claim, hub });
        if (claim.op === "request.serve") this.requests.add(key, claim.value);
        else this.#roster.set(key, claim);
        this.#publishSoon();
      }
    }
  }

  #delete(key: string): void {
    const claim = this.#claims.get(key);
    if (!claim) return;
    this.#claims.delete(key);
    if (claim.op === "request.serve") this.requests.remove(key, claim.value);
    else this.#roster.delete(key, claim);
    this.#publishSoon();
  }

  #publishSoon(): void {
    const { least, most } = PRESENCE_BATCH_MS;
    const wait = (): Promise<void> => sleep(Math.min(least + this.#sockets.size + this.#relays.sockets, most));
    this.#batch ??= Promise.all([this.#loaded, wait()]).then(() => {
      this.#batch = undefined;
      const frame = this.#roster.publish();
      if (frame) this.#relays.tell({ presence: [frame] });
    });
  }
}
