import type { Caller } from "../caller.ts";
import type { State } from "../storage/state.ts";
import { Wait } from "../wait.ts";
import type { GlobalRevocations } from "./global-revocations.ts";
import { accessRevoked, bySubject, isRevokedIn, type Revocation, type RevokedAt } from "./revocation.ts";

const STATE_KEY = "revocations";
const NONE: readonly Revocation[] = [];

/** Whose access to one topic has been revoked. The list is one value of the state, so it can outlast a delete. */
export class TopicAccess {
  readonly #state: State;
  readonly #global: GlobalRevocations;
  readonly #revoked: (revocation: Revocation) => void;
  readonly #waiting = new Set<Wait>();
  #index: { of: readonly Revocation[]; list: RevokedAt } | undefined;

  /** `revoked` tells the features. */
  constructor(state: State, global: GlobalRevocations, revoked: (revocation: Revocation) => void) {
    this.#state = state;
    this.#global = global;
    this.#revoked = revoked;
  }

  get revocations(): readonly Revocation[] {
    return this.#state.get<Revocation[]>(STATE_KEY) ?? NONE;
  }

  get lasting(): Record<string, unknown> {
    return { [STATE_KEY]: this.#state.get(STATE_KEY) };
  }

  /** The list that a backup's state has. */
  in(backedUp: ReadonlyMap<string, unknown>): readonly Revocation[] {
    return (backedUp.get(STATE_KEY) as Revocation[] | undefined) ?? NONE;
  }

  /** Refuses a caller who has been revoked on this topic. */
  check(caller: Caller): void {
    if (isRevokedIn(this.#list(), caller)) throw accessRevoked();
  }

  /** The same for a call that has had to wait, and so may have outlived its check against the global revocations. */
  async confirm(caller: Caller): Promise<void> {
    if (!this.#global.allows(caller)) await this.#global.confirm(caller);
    this.check(caller);
  }

  /** Stores the list, and ends what the subjects that are new to it hold in this object. Call it in a transaction. */
  replace(revocations: readonly Revocation[]): void {
    const before = new Map(this.revocations.map((each) => [each.subject, each]));
    this.#state.set(STATE_KEY, revocations.length > 0 ? revocations : undefined);
    for (const wait of this.#waiting) if (isRevokedIn(this.#list(), wait.caller)) wait.end(accessRevoked());
    for (const each of revocations) {
      const old = before.get(each.subject);
      if (old?.at !== each.at || old.dropScheduled !== each.dropScheduled) this.#revoked(each);
    }
  }

  /** Adds these to the list. Of two for one subject the later counts. Call it in a transaction. */
  add(revocations: readonly Revocation[]): void {
    const all = [...this.revocations, ...revocations].sort((a, b) => a.at - b.at);
    this.replace([...new Map(all.map((each) => [each.subject, each])).values()]);
  }

  /** A wait that a revocation ends too, whether it is for this topic or global. */
  wait(caller: Caller, ms: number): Wait {
    this.check(caller);
    return new Wait(caller, ms, async (wait, pause) => {
      this.check(caller);
      this.#waiting.add(wait);
      await pause();
      this.#waiting.delete(wait);
      await this.confirm(caller);
    });
  }

  #list(): RevokedAt {
    const of = this.revocations;
    if (this.#index?.of !== of) this.#index = { of, list: bySubject(of) };
    return this.#index.list;
  }
}
