import { sleep } from "../../../src/handlers/sleep.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_SHARED_CLAIMS } from "../../../src/protocol/limits.ts";
import type { Scope, TopicSockets } from "../../contract/index.ts";
import type { ClaimChange, SharedClaim } from "../../transport/index.ts";
import { Presence } from "./presence.ts";
import { Requests } from "./requests.ts";

/** Changes of presence are gathered for this long, and for a millisecond more for each socket, up to the most. */
const PRESENCE_BATCH_MS = { least: 20, most: 1000 };

/**
 * The members and repliers of a whole topic, in the memory of its own object. The sockets' attachments are the truth:
 * after a wake it is rebuilt from them when first needed, so a topic that has no use for it pays nothing.
 */
export class Participants {
  readonly #sockets: TopicSockets;
  readonly #claims = new Map<string, SharedClaim & { holder: number }>();
  readonly #presence = new Presence();
  #loaded: Promise<void> | undefined;
  #batch: Promise<void> | undefined;

  /** Hears of each member's claim that has been made, changed or ended. */
  onMember: ((claim: SharedClaim) => void) | undefined;

  readonly requests: Requests = new Requests((key, frame) => {
    const holder = this.#claims.get(key)?.holder;
    if (holder !== undefined) this.#sockets.sendTo(holder, { direct: [[key, frame]] });
  });

  constructor({ sockets }: Scope) {
    this.#sockets = sockets;
  }

  /** Resolves once it knows of every claim, and of none whose lease is long over. */
  async refresh(): Promise<void> {
    await this.load();
    await this.#sockets.refreshClaims();
  }

  load(): Promise<void> {
    if (!this.#loaded) {
      this.#loaded = this.#sockets.watchClaims((holder, changes, isAll) => this.#apply(holder, changes, isAll));
      this.#publishSoon();
    }
    return this.#loaded;
  }

  /** Resolves once a new claim counts, or refuses it. */
  async confirm(holder: number, key: string): Promise<void> {
    await this.load();
    await this.#sockets.refreshClaims(holder);
    if (this.#claims.has(key) || this.#claims.size < MAX_SHARED_CLAIMS) return;
    const message = `A topic may have ${MAX_SHARED_CLAIMS} members and repliers: use several topics, as rooms`;
    throw new TidelogError("limit_exceeded", message);
  }

  /** The presence, with every change that came before this call. */
  async presence(): Promise<Presence> {
    await this.refresh();
    await this.#batch;
    return this.#presence;
  }

  member(id: string): SharedClaim | undefined {
    return this.#presence.claimOf(id);
  }

  members(): SharedClaim[] {
    return this.#presence.claims();
  }

  #apply(holder: number, changes: ClaimChange[], isAll: boolean): void {
    if (isAll) {
      const kept = new Set(changes.map(([key]) => key));
      for (const [key, claim] of this.#claims) if (claim.holder === holder && !kept.has(key)) this.#delete(key);
    }
    for (const [key, claim] of changes) {
      const old = this.#claims.get(key);
      if (!claim) this.#delete(key);
      else if (old ? old.value !== claim.value : this.#claims.size < MAX_SHARED_CLAIMS) {
        this.#delete(key);
        this.#claims.set(key, { ...claim, holder });
        if (claim.op === "request.serve") this.requests.add(key, claim.value);
        else this.#presence.set(key, claim);
        this.#changed(claim);
      }
    }
  }

  #delete(key: string): void {
    const claim = this.#claims.get(key);
    if (!claim) return;
    this.#claims.delete(key);
    if (claim.op === "request.serve") this.requests.remove(key, claim.value);
    else this.#presence.delete(key, claim);
    this.#changed(claim);
  }

  #changed(claim: SharedClaim): void {
    if (claim.op === "presence.join") this.onMember?.(claim);
    this.#publishSoon();
  }

  #publishSoon(): void {
    const { least, most } = PRESENCE_BATCH_MS;
    this.#batch ??= sleep(Math.min(least + this.#sockets.count, most)).then(async () => {
      await this.#loaded;
      this.#batch = undefined;
      const frame = this.#presence.publish();
      if (frame) this.#sockets.broadcast({ presence: [frame] });
    });
  }
}
