import { TidelogError } from "../../src/protocol/errors.ts";
import { MAX_CLAIM_BYTES, MAX_CLAIM_ID_CHARS } from "../../src/protocol/limits.ts";
import type { ClaimOp } from "../../src/protocol/live.ts";
import { invalid } from "../kernel/index.ts";
import type { Connection } from "./connection.ts";

/** As it is kept in a socket's attachment. `value` is a member's state or a replier's type, and `at` when it was set. */
export type Claim = [op: ClaimOp, id: string, value: string, at: number, until: number];

/** A member or a replier, of which the topic's own object has to know wherever its socket is. */
export interface SharedClaim {
  op: ClaimOp;
  id: string;
  user: string;
  value: string;
  at: number;
}

/** A shared claim by its key, or its end. */
export type ClaimChange = [key: string, claim: SharedClaim | undefined];

const NOTE = "claims";
const SWEEP_EVERY_MS = 250;

export function isShared(op: ClaimOp): boolean {
  return op === "presence.join" || op === "request.serve";
}

/** The id that a client gave a claim or a request. */
export function checkClaimId(id: unknown): string {
  if (typeof id === "string" && id.length <= MAX_CLAIM_ID_CHARS && /^[\w-]+$/.test(id)) return id;
  throw invalid("id", `1 to ${MAX_CLAIM_ID_CHARS} letters, digits, "_" and "-"`, id);
}

/** About what a claim takes in an attachment, where text beyond Latin-1 has two bytes a character. */
function sizeOfClaim([, id, value]: Claim): number {
  return 48 + id.length + value.length * (/[\u0100-\uffff]/.test(value) ? 2 : 1);
}

function claimsOf(connection: Connection): Claim[] {
  return connection.note<Claim[]>(NOTE) ?? [];
}

/** Names a claim among all those of a topic. */
export function claimKey(connection: Connection, id: string): string {
  return `${connection.id}.${id}`;
}

function share(connection: Connection, [op, id, value, at]: Claim): ClaimChange {
  return [claimKey(connection, id), { op, id, value, at, user: connection.caller.subject }];
}

/**
 * What the sockets of one object are: listeners, watchers, members and repliers. A claim lives in its socket's
 * attachment, so it survives hibernation and costs no row. Each has a lease of its own, because a tab can vanish
 * while the socket that it shares stays open. No alarm ends leases: whoever could notice one has them swept first.
 */
export class Claims {
  readonly #connections: () => Iterable<Connection>;
  readonly #changed: (change: ClaimChange) => void;
  #index: Map<string, Connection> | undefined;
  readonly #holders = new Map<ClaimOp, Set<Connection>>();
  #sweptAt = 0;

  constructor(connections: () => Iterable<Connection>, changed: (change: ClaimChange) => void) {
    this.#connections = connections;
    this.#changed = changed;
  }

  /** Makes, changes or renews a claim. Returns false if it only renewed one. */
  set(connection: Connection, claim: Claim): boolean {
    const [op, id, value, , until] = claim;
    const all = claimsOf(connection);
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
    this.#store(connection, next);
    if (isNew && isShared(op)) this.#changed(share(connection, claim));
    return isNew;
  }

  /** Ends those of a socket's claims that `which` picks. */
  release(connection: Connection, which: (claim: Claim) => boolean): void {
    const ended = claimsOf(connection).filter(which);
    if (ended.length === 0) return;
    const kept = claimsOf(connection).filter((claim) => !ended.includes(claim));
    this.#store(connection, kept);
    for (const [op, id] of ended) if (isShared(op)) this.#changed([claimKey(connection, id), undefined]);
  }

  end(connection: Connection, id: string): void {
    this.release(connection, (claim) => claim[1] === id);
  }

  sweep(): void {
    const now = Date.now();
    if (now - this.#sweptAt < SWEEP_EVERY_MS) return;
    this.#sweptAt = now;
    for (const connection of new Set(this.#all().values())) {
      connection.checkAccess();
      const { isExpired } = connection;
      this.release(connection, (claim) => isExpired || claim[4] <= now);
    }
  }

  holders(op: ClaimOp): ReadonlySet<Connection> {
    this.#all();
    return this.#holders.get(op) ?? new Set();
  }

  holderOf(key: string): Connection | undefined {
    return this.#all().get(key);
  }

  shared(): ClaimChange[] {
    return [...this.#connections()].flatMap((connection) =>
      claimsOf(connection).flatMap((claim) => (isShared(claim[0]) ? [share(connection, claim)] : [])),
    );
  }

  #store(connection: Connection, claims: Claim[]): void {
    const index = this.#all();
    for (const [op, id] of claimsOf(connection)) {
      index.delete(claimKey(connection, id));
      this.#holders.get(op)?.delete(connection);
    }
    connection.setNote(NOTE, claims);
    this.#enter(index, connection);
  }

  #enter(index: Map<string, Connection>, connection: Connection): void {
    for (const [op, id] of claimsOf(connection)) {
      index.set(claimKey(connection, id), connection);
      this.#holders.set(op, (this.#holders.get(op) ?? new Set<Connection>()).add(connection));
    }
  }

  #all(): Map<string, Connection> {
    if (!this.#index) {
      this.#index = new Map();
      for (const connection of this.#connections()) this.#enter(this.#index, connection);
    }
    return this.#index;
  }
}
