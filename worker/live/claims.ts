import { TidelogError } from "../../src/protocol/errors.ts";
import { MAX_CLAIM_BYTES } from "../../src/protocol/limits.ts";
import type { ClaimOp } from "../../src/protocol/live.ts";
import type { Peer } from "../socket/peer.ts";
import { type Claim, isShared, type SharedClaim, sizeOfClaim } from "./claim.ts";

/** A shared claim by its key, or its end. */
export type ClaimChange = [key: string, claim: SharedClaim | undefined];

const NOTE = "claims";
const SWEEP_EVERY_MS = 250;

function claimsOf(peer: Peer): Claim[] {
  return peer.note<Claim[]>(NOTE) ?? [];
}

/** Names a claim among all those of a topic. */
export function keyOf(peer: Peer, id: string): string {
  return `${peer.id}.${id}`;
}

function share(peer: Peer, [op, id, value, at]: Claim): ClaimChange {
  return [keyOf(peer, id), { op, id, value, at, user: peer.caller.subject }];
}

/**
 * What the sockets of one object are: listeners, watchers, members and repliers. A claim lives in its socket's
 * attachment, so it survives hibernation and costs no row. Each has a lease of its own, because a tab can vanish
 * while the socket that it shares stays open. No alarm ends leases: whoever could notice one has them swept first.
 */
export class Claims {
  readonly #peers: () => Iterable<Peer>;
  readonly #changed: (change: ClaimChange) => void;
  #index: Map<string, Peer> | undefined;
  readonly #holders = new Map<ClaimOp, Set<Peer>>();
  #sweptAt = 0;

  constructor(peers: () => Iterable<Peer>, changed: (change: ClaimChange) => void) {
    this.#peers = peers;
    this.#changed = changed;
  }

  /** Makes, changes or renews a claim. Returns false if it only renewed one. */
  set(peer: Peer, claim: Claim): boolean {
    const [op, id, value, , until] = claim;
    const all = claimsOf(peer);
    const old = all.find((each) => each[1] === id);
    if (old && old[0] !== op) throw new TidelogError("conflict", `This socket uses that id for ${old[0]}`);
    const isNew = old?.[2] !== value;
    const next: Claim[] = [
      ...all.filter((each) => each !== old),
      old && !isNew ? [op, id, value, old[3], until] : claim,
    ];
    if (next.reduce((size, each) => size + sizeOfClaim(each), 0) > MAX_CLAIM_BYTES) {
      const message = `One socket's members, repliers and listeners may take ${MAX_CLAIM_BYTES} bytes: close some`;
      throw new TidelogError("limit_exceeded", message);
    }
    this.#store(peer, next);
    if (isNew && isShared(op)) this.#changed(share(peer, claim));
    return isNew;
  }

  /** Ends those of a socket's claims that `which` picks. */
  release(peer: Peer, which: (claim: Claim) => boolean): void {
    const ended = claimsOf(peer).filter(which);
    if (ended.length === 0) return;
    const kept = claimsOf(peer).filter((claim) => !ended.includes(claim));
    this.#store(peer, kept);
    for (const [op, id] of ended) if (isShared(op)) this.#changed([keyOf(peer, id), undefined]);
  }

  sweep(): void {
    const now = Date.now();
    if (now - this.#sweptAt < SWEEP_EVERY_MS) return;
    this.#sweptAt = now;
    for (const peer of new Set(this.#all().values())) {
      const { isExpired } = peer;
      this.release(peer, (claim) => isExpired || claim[4] <= now);
    }
  }

  holders(op: ClaimOp): ReadonlySet<Peer> {
    this.#all();
    return this.#holders.get(op) ?? new Set();
  }

  holderOf(key: string): Peer | undefined {
    return this.#all().get(key);
  }

  shared(): ClaimChange[] {
    return [...this.#peers()].flatMap((peer) =>
      claimsOf(peer).flatMap((claim) => (isShared(claim[0]) ? [share(peer, claim)] : [])),
    );
  }

  #store(peer: Peer, claims: Claim[]): void {
    const index = this.#all();
    for (const [op, id] of claimsOf(peer)) {
      index.delete(keyOf(peer, id));
      this.#holders.get(op)?.delete(peer);
    }
    peer.setNote(NOTE, claims);
    this.#enter(index, peer);
  }

  #enter(index: Map<string, Peer>, peer: Peer): void {
    for (const [op, id] of claimsOf(peer)) {
      index.set(keyOf(peer, id), peer);
      this.#holders.set(op, (this.#holders.get(op) ?? new Set<Peer>()).add(peer));
    }
  }

  #all(): Map<string, Peer> {
    if (!this.#index) {
      this.#index = new Map();
      for (const peer of this.#peers()) this.#enter(this.#index, peer);
    }
    return this.#index;
  }
}
