import { within } from "../../../src/handlers/deadline.ts";
import { sleep } from "../../../src/handlers/sleep.ts";
import { messageOf } from "../../../src/protocol/errors.ts";
import { FEED_TIMEOUT_MS, MAX_FEED_CHARS, MAX_JOINED_CHARS } from "../../../src/protocol/limits.ts";
import { type Revocation, unknownCall } from "../../kernel/index.ts";
import { addPage, type Tail, type Updates, withPieces } from "../../transport/index.ts";
import type { HolderReport, HolderStub } from "./exchange.ts";
import { oneAtATime } from "./one-at-a-time.ts";

/** Frames of presence that wait for a slow relay. Past it the oldest go, and its watchers list the members. */
const MAX_FEED_FRAMES = 8;

export interface LinkOwner {
  stub(): HolderStub;
  /** Resolves when a call may be made, with its depth. */
  depth(): Promise<number>;
  tail(): Tail;
  wantsClaims(): boolean;
  /** The least time from one call to the next. */
  pause(): number;
  /** `isStale` if the holder has been promised a socket or a listener since the report was asked for. */
  reported(report: HolderReport, isStale: boolean): void;
}

/** The way from a topic to one holder. One call is under way at a time, and what comes meanwhile goes in the next. */
export class RelayLink {
  /** As last reported, and those placed there since. Unknown after a wake. */
  sockets: number | undefined;
  /** Whether the holder may have missed a change to the log, with nothing on its way that would show it. */
  isOwed: boolean;
  readonly #owner: LinkOwner;
  #updates: Updates = {};
  #revocations: Revocation[] | undefined;
  #chars = { pages: 0, signals: 0 };
  #mark = "";
  #placed = 0;
  #arrivals = 0;
  #isCarryingLog = false;

  constructor(owner: LinkOwner, isNew: boolean) {
    this.#owner = owner;
    this.isOwed = !isNew;
    if (isNew) this.sockets = 0;
  }

  /** Whether the holder is known to have heard of every change to the log. */
  get isSettled(): boolean {
    return !(this.isOwed || this.#isCarryingLog || this.#updates.pages || this.#updates.tail);
  }

  /** Sends what is waiting, and takes the holder's report. */
  readonly exchange: () => Promise<void> = oneAtATime(() => this.#exchange());

  /** Notes that the holder wants feeding, whatever a report that is on its way says. */
  expect(newSockets = 0): void {
    this.#arrivals++;
    this.#placed += newSockets;
    if (this.sockets !== undefined) this.sockets += newSockets;
  }

  add({ pages, tail, signals, pieces, presence, direct }: Updates): void {
    const updates = this.#updates;
    const chars = this.#chars;
    for (const page of pages ?? []) {
      chars.pages += page.text.length;
      if (chars.pages > MAX_FEED_CHARS) updates.tail = this.#owner.tail();
      else {
        updates.pages ??= [];
        addPage(updates.pages, page);
      }
    }
    if (tail) updates.tail = tail;
    for (const signal of signals ?? []) {
      if (chars.signals > MAX_JOINED_CHARS) break;
      chars.signals += signal.length;
      updates.signals ??= [];
      updates.signals.push(signal);
    }
    if (pieces) updates.pieces = withPieces(updates.pieces ?? [], pieces);
    if (presence) updates.presence = [...(updates.presence ?? []), ...presence].slice(-MAX_FEED_FRAMES);
    if (direct) updates.direct = [...(updates.direct ?? []), ...direct];
    void this.exchange();
  }

  /** Resolves when the holder has closed the sockets that these revoke. */
  revoke(revocations: Revocation[]): Promise<void> {
    this.#revocations = [...(this.#revocations ?? []), ...revocations];
    return this.exchange();
  }

  async #exchange(): Promise<void> {
    const owner = this.#owner;
    const depth = await owner.depth();
    const updates = this.#updates;
    const [arrivals, placed] = [this.#arrivals, this.#placed];
    const revocations = this.#revocations;
    this.#revocations = undefined;
    this.#updates = {};
    this.#chars = { pages: 0, signals: 0 };
    // A page shows what was missed before it, and so does the tail as it is now.
    if (updates.tail) updates.tail = owner.tail();
    this.#isCarryingLog = !!(updates.pages || updates.tail);
    const pause = owner.pause();
    const rested = pause > 0 ? sleep(pause) : undefined;
    try {
      const stub = owner.stub();
      const dispatch = { news: updates, revocations, depth, claimsSince: owner.wantsClaims() ? this.#mark : undefined };
      const report = await within({ timeout: FEED_TIMEOUT_MS }, "A call to a relay", () => stub.exchange(dispatch));
      if (this.#isCarryingLog) this.isOwed = false;
      this.#mark = report.claims?.mark ?? "";
      this.sockets = report.sockets + this.#placed - placed;
      owner.reported(report, arrivals !== this.#arrivals);
      if (revocations && !report.hasRevoked) throw unknownCall("revoke");
    } catch (error) {
      console.warn(`A call to a relay failed: ${messageOf(error)}`);
      this.isOwed ||= this.#isCarryingLog;
      throw error;
    } finally {
      this.#isCarryingLog = false;
      await rested;
    }
  }
}
