import { TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_QUEUED_CHARS, MAX_SCREENING_MS } from "../../../src/protocol/limits.ts";
import type { Caller } from "../caller.ts";
import { overloaded, toPublicError } from "../errors.ts";
import type { Judge, MessageUse } from "../hooks.ts";
import { inBatch, type Message } from "../log/message.ts";
import type { Topic } from "../topic.ts";
import { findId, idKey } from "./ids.ts";
import type { RateLimiter } from "./rate-limiter.ts";

/** What one call has to have judged. */
interface Job {
  caller: Caller;
  use: MessageUse;
  judge: Judge;
  size: number;
  batches(): Message[][];
}

interface Queue {
  size: number;
  last?: Promise<void>;
}

/** Runs steps without a pause, until one has to be waited for. */
function drive(steps: Iterator<Promise<void>>): void | Promise<void> {
  const { done, value } = steps.next();
  return done ? undefined : value.then(() => drive(steps));
}

/** Throws unless each of these has been judged, and accepted. */
export function refuseUnlessAccepted(messages: Message[]): void {
  for (const { verdict } of messages) {
    if (verdict === "accepted") continue;
    if (verdict instanceof TidelogError) throw verdict;
    // It was taken for a duplicate, and the first one has been forgotten since.
    throw new TidelogError("unavailable", "The topic's rule has not seen this event: send it again");
  }
}

/**
 * Has messages judged before their commit. A judge that answers at once delays nothing. Behind one that is slow, the
 * same subject's later calls wait their turn, and nobody else's do.
 */
export class Screening {
  readonly #topic: Topic;
  readonly #limiter: RateLimiter;
  readonly #queues = new Map<string, Queue>();
  #size = 0;

  constructor(topic: Topic, limiter: RateLimiter) {
    this.#topic = topic;
    this.#limiter = limiter;
  }

  /** Gives each message its verdict, and then goes on. The subject's next call waits until `then` has settled. */
  run<T>(job: Job, then: () => Promise<T>): Promise<T> {
    const { caller, use, size } = job;
    // A judge may await a write of the Worker's own, which must not wait for it in turn.
    const name = `${use} ${caller.isTrusted} ${caller.subject}`;
    const queue = this.#queues.get(name) ?? { size: 0 };
    // The subject's share counts twice, so that it alone cannot fill more than half.
    if (this.#size > 0 && this.#size + queue.size + size > MAX_QUEUED_CHARS) return Promise.reject(overloaded());
    const screen = (): void | Promise<void> => drive(this.#steps(job));
    const screened = queue.last ? queue.last.then(screen) : screen();
    if (!screened) return then();
    // The caller may have been revoked while the judge was at work.
    const result = screened.then(() => this.#topic.access.confirm(caller)).then(then);
    const leave = (): void => {
      queue.size -= size;
      this.#size -= size;
      if (queue.last === last) this.#queues.delete(name);
    };
    const last = result.then(leave, leave);
    queue.last = last;
    queue.size += size;
    this.#size += size;
    this.#queues.set(name, queue);
    return result;
  }

  *#steps({ caller, use, judge, batches }: Job): Generator<Promise<void>> {
    const topic = this.#topic;
    if (!topic.isCurrent) throw overloaded();
    topic.access.check(caller);
    const until = Date.now() + MAX_SCREENING_MS;
    let refusal: TidelogError | undefined;
    // Asking the database for its size costs more than most rules, and the commit asks again.
    let needsRoom = use === "append";
    for (const batch of batches()) {
      if (batch[0]?.verdict) continue;
      // What may pass later holds up the rest, which must not overtake it.
      if (!refusal?.retryable) refusal = this.#admit(caller, needsRoom, batch.length, until);
      needsRoom &&= !!refusal;
      for (const [index, message] of batch.entries()) {
        if (refusal) break;
        const refuse = (error: unknown): void => {
          refusal = inBatch(toPublicError(error), index, batch.length);
        };
        const isDuplicate = use === "append" && this.#isDuplicate(message, caller);
        message.verdict = isDuplicate ? "duplicate" : "accepted";
        try {
          const judged = isDuplicate ? undefined : judge(message);
          if (judged) yield judged.catch(refuse);
        } catch (error) {
          refuse(error);
        }
        if (!topic.isCurrent) throw overloaded();
        topic.access.check(caller);
      }
      if (refusal) for (const message of batch) message.verdict = refusal;
    }
  }

  /** The rate is charged here, so that it shields the judge, and so that what is refused counts too. */
  #admit(caller: Caller, needsRoom: boolean, count: number, until: number): TidelogError | undefined {
    try {
      if (Date.now() > until)
        throw new TidelogError("timeout", "The topic's rule ran out of time: send the rest again");
      this.#limiter.charge(caller, count);
      if (needsRoom) this.#topic.requireRoom();
      return undefined;
    } catch (error) {
      return toPublicError(error);
    }
  }

  #isDuplicate({ hasOwnId, event }: Message, { subject }: Caller): boolean {
    return !!(hasOwnId && event) && findId(this.#topic, idKey(subject, event)) !== undefined;
  }
}
