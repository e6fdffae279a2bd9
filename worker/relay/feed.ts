import { within } from "../../src/handlers/deadline.ts";
import { sleep } from "../../src/handlers/sleep.ts";
import { messageOf } from "../../src/protocol/errors.ts";
import { FEED_TIMEOUT_MS, MAX_FEED_CHARS, MAX_JOINED_CHARS } from "../../src/protocol/limits.ts";
import { addPage, type News, type Tail } from "../socket/news.ts";
import type { HubStub, Report } from "./exchange.ts";
import { oneAtATime } from "./one-at-a-time.ts";

/** Frames of presence that wait for a slow relay. Past it the oldest go, and its watchers list the members. */
const MAX_FEED_FRAMES = 8;

export interface FeedOwner {
  stub(): HubStub;
  tail(): Tail;
  wantsClaims(): boolean;
  /** The least time from one call to the next. */
  pause(): number;
  /** `isStale` if the hub has been promised a socket or a listener since the report was asked for. */
  reported(report: Report, isStale: boolean): void;
}

/** The way from a topic to one hub. One call is under way at a time, and what comes meanwhile goes in the next. */
export class Feed {
  /** As last reported, and those placed there since. Unknown after a wake. */
  sockets: number | undefined;
  /** Whether the hub may have missed a change to the log, with nothing on its way that would show it. */
  isOwed: boolean;
  readonly #owner: FeedOwner;
  #news: News = {};
  #chars = { pages: 0, signals: 0 };
  #mark = "";
  #placed = 0;
  #arrivals = 0;
  #isCarryingLog = false;

  constructor(owner: FeedOwner, isNew: boolean) {
    this.#owner = owner;
    this.isOwed = !isNew;
    if (isNew) this.sockets = 0;
  }

  /** Whether the hub is known to have heard of every change to the log. */
  get isSettled(): boolean {
    return !(this.isOwed || this.#isCarryingLog || this.#news.pages || this.#news.tail);
  }

  /** Sends what is waiting, and takes the hub's report. */
  readonly exchange: () => Promise<void> = oneAtATime(() => this.#exchange());

  /** Notes that the hub wants feeding, whatever a report that is on its way says. */
  expect(newSockets = 0): void {
    this.#arrivals++;
    this.#placed += newSockets;
    if (this.sockets !== undefined) this.sockets += newSockets;
  }

  add({ pages, tail, signals, presence, direct }: News): void {
    const news = this.#news;
    const chars = this.#chars;
    for (const page of pages ?? []) {
      chars.pages += page.text.length;
      if (chars.pages > MAX_FEED_CHARS) news.tail = this.#owner.tail();
      else {
        news.pages ??= [];
        addPage(news.pages, page);
      }
    }
    if (tail) news.tail = tail;
    for (const signal of signals ?? []) {
      if (chars.signals > MAX_JOINED_CHARS) break;
      chars.signals += signal.length;
      news.signals ??= [];
      news.signals.push(signal);
    }
    if (presence) news.presence = [...(news.presence ?? []), ...presence].slice(-MAX_FEED_FRAMES);
    if (direct) news.direct = [...(news.direct ?? []), ...direct];
    void this.exchange();
  }

  async #exchange(): Promise<void> {
    const owner = this.#owner;
    const news = this.#news;
    const [arrivals, placed] = [this.#arrivals, this.#placed];
    this.#news = {};
    this.#chars = { pages: 0, signals: 0 };
    // A page shows what was missed before it, and so does the tail as it is now.
    if (news.tail) news.tail = owner.tail();
    this.#isCarryingLog = !!(news.pages || news.tail);
    const pause = owner.pause();
    const rested = pause > 0 ? sleep(pause) : undefined;
    try {
      const stub = owner.stub();
      const dispatch = { news, claimsSince: owner.wantsClaims() ? this.#mark : undefined };
      const report = await within({ timeout: FEED_TIMEOUT_MS }, "A call to a relay", () => stub.exchange(dispatch));
      if (this.#isCarryingLog) this.isOwed = false;
      this.#mark = report.claims?.mark ?? "";
      this.sockets = report.sockets + this.#placed - placed;
      owner.reported(report, arrivals !== this.#arrivals);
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
