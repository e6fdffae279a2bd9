import { backoffDelay, type RetryPolicy } from "../../handlers/retry-policy.ts";
import { fromProblem, TidelogError } from "../../protocol/errors.ts";
import type { Outcome, PublishFrame, Results } from "../../protocol/frames.ts";
import { MAX_FRAMES_IN_FLIGHT } from "../../protocol/limits.ts";
import { advance, type Offset } from "../../protocol/offset.ts";
import { ON_DEVICE_CLOCK } from "../clock.ts";
import { BATCH_CHARS, EAGER_EVENTS, LONG_EVENT_TRIES, MIN_BATCH_CHARS } from "../limits.ts";
import { request } from "../link/http.ts";
import type { Link } from "../link/link.ts";
import type { Links } from "../link/links.ts";
import { isTokenFault } from "../link/tokens.ts";
import type { Session } from "../session.ts";
import { Notifier, pause } from "../waiting.ts";
import { outcomeUnknown } from "./calls.ts";
import { batchLength, type Entry } from "./rows.ts";

export interface SenderOwner {
  session: Session;
  links: Links;
  retry: RetryPolicy;
  /** The number up to which this producer's events of this topic have left the store, if that is known. */
  settled(topic: string, producer: string): number | undefined;
  /** Gives an entry its outcome. */
  conclude(entry: Entry, error?: TidelogError, offset?: Offset, duplicate?: true): void;
  /** The sender has nothing left, and has ended. */
  drained(topic: string): void;
}

interface Flight {
  entries: Entry[];
  /** The outcomes, or why there are none. Unset until the answer comes. */
  answer?: Outcome[] | TidelogError;
}

/** Sends one topic's events in order, several frames at a time, until each has an outcome. */
export class Sender {
  readonly #owner: SenderOwner;
  readonly #topic: string;
  readonly #changed = new Notifier();
  readonly #flights: Flight[] = [];
  #queue: Entry[];
  /** Entries to send again, and why. Nothing more is sent until all flights have come back. */
  #again: Entry[] = [];
  #failure: TidelogError | undefined;
  /** The longest frame. Something on the way may turn long ones away, so it halves when one fails, and grows back. */
  #maxChars = BATCH_CHARS;
  /** Whether the last frame did not go straight to the socket, so that the next would overtake it. */
  #isDetoured = false;

  constructor(owner: SenderOwner, topic: string, entries: readonly Entry[]) {
    this.#owner = owner;
    this.#topic = topic;
    this.#queue = [...entries];
  }

  add(entries: readonly Entry[]): void {
    this.#queue.push(...entries);
    this.#changed.notify();
  }

  async run(): Promise<void> {
    const { session } = this.#owner;
    const [link, release] = this.#owner.links.hold(this.#topic, { change: () => this.#changed.notify() }, true);
    let failures = 0;
    while (!session.signal.aborted) {
      while (!this.#failure && this.#launch(link));
      if (this.#flights[0]?.answer) {
        this.#land(this.#flights.shift() as Flight);
        if (!this.#failure) failures = 0;
      } else if (this.#flights[0]) await this.#changed.wait();
      else if (this.#failure) {
        // The socket keeps the state online, so that does not tell of a request which fails beside it.
        if (this.#isDetoured && link.state === "open" && this.#failure.code === "unavailable") {
          session.warn(this.#failure, this.#topic);
        }
        await Promise.all([
          pause(this.#failure.details.retryAfter ?? 0, session.signal),
          pause(backoffDelay(this.#owner.retry, ++failures), session.signal, session.patience.signal),
        ]);
        this.#queue = [...this.#again, ...this.#queue].filter((entry) => !entry.done);
        this.#again = [];
        this.#failure = undefined;
      } else break;
    }
    this.#owner.drained(this.#topic);
    release();
  }

  /** Sends the next frame, if there is one and it can go. */
  #launch(link: Link): boolean {
    // Another tab may have finished these meanwhile.
    if (this.#queue[0]?.done) this.#queue = this.#queue.filter((entry) => !entry.done);
    const first = this.#queue[0];
    const previous = this.#flights.at(-1)?.entries.at(-1);
    if (!first?.row) return false;
    const { producer } = first.row;
    // `after` keeps one producer's frames in order, and only on a socket do they arrive so.
    const mayFollow = link.state === "open" && previous?.row?.producer === producer && !this.#isDetoured;
    if (previous && !(mayFollow && this.#flights.length < MAX_FRAMES_IN_FLIGHT)) return false;
    const length = batchLength(this.#queue, 0, this.#maxChars);
    // Each frame costs a commit, and a small one's answer frees room for only another small one. So they gather here.
    const unanswered = this.#flights.reduce((sum, flight) => sum + flight.entries.length, 0);
    if (length === this.#queue.length && unanswered >= EAGER_EVENTS) return false;
    const flight: Flight = { entries: this.#queue.splice(0, length) };
    const frame: PublishFrame = {
      op: "publish",
      producer,
      seq: first.seq,
      after: previous?.seq,
      settled: this.#owner.settled(this.#topic, producer),
    };
    const answered = (answer: Flight["answer"]): void => {
      flight.answer = answer;
      this.#changed.notify();
    };
    this.#send(link, frame, flight.entries).then((result) => answered(result?.outcomes ?? []), answered);
    this.#flights.push(flight);
    return true;
  }

  async #send(link: Link, frame: PublishFrame, entries: Entry[]): Promise<Results["publish"] | undefined> {
    const { session } = this.#owner;
    const isStuck = entries.some((entry) => entry.failures >= LONG_EVENT_TRIES && entry.line.length > this.#maxChars);
    this.#isDetoured = isStuck;
    if (!session.clock.isKnown && entries.some((entry) => entry.line.includes(ON_DEVICE_CLOCK))) {
      this.#isDetoured = true;
      // A proxy that does not pass this path on leaves the delay on the device's clock.
      await request(session, "/health").catch((error) => error.details.status < 500 || Promise.reject(error));
    }
    return link[isStuck ? "post" : "call"](
      frame,
      entries.map((entry) => session.clock.correct(entry.line, entry.origin)),
    );
  }

  #land({ entries, answer }: Flight): void {
    const outcomes = Array.isArray(answer) ? answer : [];
    let at = 0;
    for (const outcome of outcomes) {
      const error = outcome.error && fromProblem(outcome.error);
      for (let i = 0; i < outcome.count && at < entries.length; i++) {
        const entry = entries[at++] as Entry;
        if (error?.retryable) this.#fail(entry, error, false);
        else this.#owner.conclude(entry, error, outcome.offset && advance(outcome.offset, i), outcome.duplicate);
      }
    }
    if (at === entries.length) {
      this.#maxChars = Math.min(this.#maxChars * 1.1, BATCH_CHARS);
      return;
    }
    let error = answer instanceof TidelogError ? answer : new TidelogError("internal", "The answer is too short");
    const isTooLong = error.details.status === 413;
    if (error.code === "unavailable" || error.code === "timeout") {
      const chars = entries.reduce((sum, entry) => sum + entry.line.length, 0);
      this.#maxChars = Math.max(chars / 2, isTooLong ? 0 : MIN_BATCH_CHARS);
    }
    // Several events go again in smaller frames, at no cost to their attempts, as after `out_of_order`.
    if (isTooLong) error = new TidelogError(entries[1] ? "out_of_order" : "too_large", error.message);
    const unclear =
      error.retryable && !isTokenFault(error) && error.code !== "out_of_order" && error.code !== "rate_limited";
    for (const entry of entries.slice(at)) {
      entry.unsure ||= unclear;
      // With a token that is not accepted, an event that nobody waits for stays for the next sign-in.
      this.#fail(entry, error, !error.retryable && (!isTokenFault(error) || !!entry.reject));
    }
  }

  #fail(entry: Entry, error: TidelogError, final: boolean): void {
    const { session } = this.#owner;
    const counts =
      error.code !== "out_of_order" && !session.network.signal.aborted && globalThis.navigator?.onLine !== false;
    if (final || (counts && ++entry.failures >= (this.#owner.retry.attempts ?? Infinity))) {
      const details = { reason: error.code, producer: entry.row?.producer, seq: entry.seq };
      this.#owner.conclude(entry, entry.unsure ? outcomeUnknown(error, details) : error);
    } else {
      this.#again.push(entry);
      this.#failure ??= error;
    }
  }
}
