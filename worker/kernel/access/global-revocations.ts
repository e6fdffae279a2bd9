import { within } from "../../../src/handlers/deadline.ts";
import { sleep } from "../../../src/handlers/sleep.ts";
import { messageOf, TidelogError } from "../../../src/protocol/errors.ts";
import type { Caller } from "../caller.ts";
import { accessRevoked, bySubject, isRevokedIn, type Revocation, type RevokedAt } from "./revocation.ts";

/** The isolate's copy of the list is renewed once it is this old, by the first caller that needs it. */
const RENEW_MS = 15_000;
/** Nobody is served on the word of a copy, or of a token, that is older than this. */
const TRUST_MS = 25_000;
const FETCH_TIMEOUT_MS = 4000;
/** How a request waits for a copy that another is fetching. The platform lets them share no promise. */
const FOLLOW = { everyMs: 10, times: 100 };

/** Gets the global revocations. They are left out if they are still those of `version`. */
export type FetchRevocations = (version: string) => Promise<{ version: string; revocations?: Revocation[] }>;

interface Copy {
  list: RevokedAt;
  version: string;
  /** It has every revocation that was made before this time. 0 until it has been fetched. */
  asOf: number;
  /** When the latest fetch began, or 0 if that has ended. */
  fetchingSince: number;
}

/** Shared by the Worker and all objects of an isolate. */
const copy: Copy = { list: new Map(), version: "", asOf: 0, fetchingSince: 0 };

/** A time in the future comes from a clock that has been set back, and proves nothing. */
function isWithin(ms: number, time: number, now = Date.now()): boolean {
  return now - time < ms && time <= now;
}

/** Whether a revocation of the caller that the copy lacks would be less than `ms` old. */
function isCovered({ issuedAt = 0 }: Caller, ms: number, now: number): boolean {
  return now - issuedAt < ms || isWithin(ms, copy.asOf, now);
}

/**
 * The revocations that hold on every topic. Nobody is told of one, so that no idle topic is woken: whoever is about to
 * serve a caller looks at the isolate's copy. Each object, and each request to the Worker, has its own instance.
 */
export class GlobalRevocations {
  readonly #fetch: FetchRevocations;
  #renewal: Promise<void> | undefined;

  constructor(fetch: FetchRevocations) {
    this.#fetch = fetch;
  }

  /** The renewal that is under way, if any. A request to the Worker has to stay alive for it. */
  get renewal(): Promise<void> | undefined {
    return this.#renewal;
  }

  /** Whether the caller is known to be revoked. An old copy cannot tell, as a revocation may have been deleted. */
  refuses(caller: Caller): boolean {
    return isRevokedIn(copy.list, caller) && isWithin(RENEW_MS, copy.asOf);
  }

  /** Whether the caller may be served now, with no need to `confirm`. A copy that is getting old is renewed meanwhile. */
  allows(caller: Caller): boolean {
    if (caller.subject === "") return true;
    if (isRevokedIn(copy.list, caller)) return false;
    const now = Date.now();
    if (isCovered(caller, RENEW_MS, now)) return true;
    if (!isCovered(caller, TRUST_MS, now)) return false;
    if (!isWithin(FETCH_TIMEOUT_MS, copy.fetchingSince, now)) this.#renewOnce().catch(() => {});
    return true;
  }

  /** Resolves if the caller may be served. */
  async confirm(caller: Caller): Promise<void> {
    if (this.allows(caller)) return;
    if (!this.refuses(caller)) await this.#renewOnce();
    if (isRevokedIn(copy.list, caller)) throw accessRevoked();
  }

  /** Brings the copy up to date. */
  async renew(): Promise<void> {
    const askedAt = Date.now();
    const { list, version: held } = copy;
    copy.fetchingSince = askedAt;
    try {
      const { version, revocations } = await within({ timeout: FETCH_TIMEOUT_MS }, "The call", () => this.#fetch(held));
      // An answer may be overtaken by that to a later question.
      const isOvertaken = copy.asOf > askedAt && copy.asOf <= Date.now();
      if (!isOvertaken)
        Object.assign(copy, { list: revocations ? bySubject(revocations) : list, version, asOf: askedAt });
      if (copy.fetchingSince === askedAt) copy.fetchingSince = 0;
    } catch (cause) {
      // `fetchingSince` stays, which spaces the attempts.
      console.warn(`The list of revocations could not be fetched: ${messageOf(cause)}`);
      // A Worker that has never revoked anyone must not stop for the sake of one object.
      if (copy.asOf > 0 && copy.list.size === 0) copy.asOf = Date.now() - RENEW_MS;
      else throw new TidelogError("unavailable", "The list of revocations could not be fetched: try again", { cause });
    }
  }

  #renewOnce(): Promise<void> {
    this.#renewal ??= this.#followOrRenew().finally(() => {
      this.#renewal = undefined;
    });
    return this.#renewal;
  }

  async #followOrRenew(): Promise<void> {
    const { everyMs, times } = FOLLOW;
    for (let left = times; left > 0 && isWithin(everyMs * times, copy.fetchingSince); left--) {
      await sleep(everyMs);
      if (isWithin(RENEW_MS, copy.asOf)) return;
    }
    await this.renew();
  }
}
