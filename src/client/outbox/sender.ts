import { backoffDelay, type RetryPolicy } from "../../handlers/retry-policy.ts";
import { sleep } from "../../handlers/sleep.ts";
import { fromProblem, TidelogError } from "../../protocol/errors.ts";
import type { Outcome, PublishFrame, Results } from "../../protocol/frames.ts";
import { MAX_FRAMES_IN_FLIGHT } from "../../protocol/limits.ts";
import { advance, type Offset } from "../../protocol/offset.ts";
import { EAGER_EVENTS } from "../limits.ts";
import type { Link } from "../link/link.ts";
import type { Links } from "../link/links.ts";
import { isTokenFault } from "../link/tokens.ts";
import type { Session } from "../session.ts";
import { Notifier, scope } from "../waiting.ts";
import { batchLength, type Entry } from "./rows.ts";

export interface SenderOwner {
  session: Session;
  links: Links;
  retry: RetryPolicy;
  /** The number up to which this producer's events of this topic have left the store, if that is known. */
  settled(topic: string, producer: string): number | undefined;
  /** Gives an entry its outcome. */
  finish(entry: Entry, error?: TidelogError, offset?: Offset, duplicate?: true): void;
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
    const { session, links, retry } = this.#owner;
    const flights = this.#flights;
    const [link, release] = links.hold(this.#topic, { change: () => this.#changed.notify() }, true);
    let failures = 0;
    while (!session.signal.aborted) {
      while (!this.#failure && this.#launch(link));
      if (flights[0]?.answer) {
        this.#land(flights.shift() as Flight);
        if (!this.#failure) failures = 0;
      } else if (flights[0]) await this.#changed.wait();
      else if (this.#failure) {
        const asked = sleep(this.#failure.details.retryAfter ?? 0, session.signal);
        const pause = scope(session.signal, session.hurried);
        await Promise.all([asked, sleep(backoffDelay(retry, ++failures), pause.signal)]);
        pause.abort();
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
    const mayFollow = link.state === "open" && previous?.row?.producer === producer;
    if (previous && !(mayFollow && this.#flights.length < MAX_FRAMES_IN_FLIGHT)) return false;
    const length = batchLength(this.#queue);
    // Each frame costs a commit, and a small one's answer frees room for only another small one. So they gather here.
    const unanswered = this.#flights.reduce((sum, { entries }) => sum + entries.length, 0);
    if (length === this.#queue.length && unanswered >= EAGER_EVENTS) return false;
    const flight: Flight = { entries: this.#queue.splice(0, length) };
    const settled = this.#owner.settled(this.#topic, producer);
    const frame: PublishFrame = { op: "publish", producer, seq: first.seq, after: previous?.seq, settled };
    const answered = (answer: Flight["answer"]): void => {
      flight.answer = answer;
      this.#changed.notify();
    };
    const lines = flight.entries.map((entry) => entry.line);
    link.call<Results["publish"]>(frame, lines).then((result) => answered(result?.outcomes ?? []), answered);
    this.#flights.push(flight);
    return true;
  }

  #land({ entries, answer }: Flight): void {
    const outcomes = Array.isArray(answer) ? answer : [];
    let at = 0;
    for (const { count, offset, duplicate, error: problem } of outcomes) {
      const error = problem && fromProblem(problem);
      for (let i = 0; i < count && at < entries.length; i++) {
        const entry = entries[at++] as Entry;
        if (error?.retryable) this.#fail(entry, error, false);
        else this.#owner.finish(entry, error, offset && advance(offset, i), duplicate);
      }
    }
    if (at === entries.length) return;
    const error =
      answer instanceof Error ? answer : new TidelogError("internal", "The server's answer left events out");
    const unclear = error.retryable && !isTokenFault(error) && !/^(out_of_order|rate_limited)$/.test(error.code);
    for (const entry of entries.slice(at)) {
      entry.unsure ||= unclear;
      // With a token that is not accepted, an event that nobody waits for stays for the next sign-in.
      this.#fail(entry, error, !error.retryable && (!isTokenFault(error) || !!entry.reject));
    }
  }

  #fail(entry: Entry, error: TidelogError, final: boolean): void {
    const { session, retry } = this.#owner;
    const counts =
      error.code !== "out_of_order" && !session.network.signal.aborted && globalThis.navigator?.onLine !== false;
    if (final || (counts && ++entry.failures >= (retry.attempts ?? Infinity))) {
      const message = `The event may or may not be in the log, and is not being sent again. ${error.message}`;
      const details = { reason: error.code, producer: entry.row?.producer, seq: entry.seq };
      this.#owner.finish(
        entry,
        entry.unsure ? new TidelogError("outcome_unknown", message, { cause: error, details }) : error,
      );
    } else {
      this.#again.push(entry);
      this.#failure ??= error;
    }
  }
}
