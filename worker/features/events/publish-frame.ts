import { BUNDLE_START } from "../../../src/protocol/bundle.ts";
import { producedId } from "../../../src/protocol/envelope.ts";
import { type Problem, TidelogError, toProblem } from "../../../src/protocol/errors.ts";
import type { Outcome, Results } from "../../../src/protocol/frames.ts";
import type { Operation } from "../../contract/index.ts";
import {
  type CallContext,
  demandRight,
  type Message,
  outOfOrder,
  type Placement,
  Producer,
  parseNumbering,
  SCHEDULED,
  Stamper,
  type Topic,
  toPublicError,
  unbundle,
  type Write,
} from "../../kernel/index.ts";
import { type NumberedEvents, spreadFrame } from "./spread-frames.ts";

/** Collects what became of each event, joining neighbours that one outcome can describe. */
class Outcomes {
  readonly list: Outcome[] = [];
  readonly #topic: Topic;
  #next: number | undefined;

  constructor(topic: Topic) {
    this.#topic = topic;
  }

  placed({ position, duplicate }: Placement): void {
    const last = this.list.at(-1);
    if (last && position === this.#next && duplicate === last.duplicate) last.count++;
    else
      this.list.push({
        count: 1,
        offset: position === SCHEDULED ? undefined : this.#topic.offsetAt(position),
        duplicate,
      });
    this.#next = position === SCHEDULED ? SCHEDULED : position + 1;
  }

  refused(error: Problem, count = 1): void {
    const last = this.list.at(-1);
    if (last?.error && JSON.stringify(last.error) === JSON.stringify(error)) last.count += count;
    else this.list.push({ count, error });
    this.#next = undefined;
    this.#topic.count("refusals", count, error.code);
  }
}

/** A frame's events, each stamped when it is first needed: one that has been sent before never is. */
class FrameEvents {
  readonly #frame: NumberedEvents;
  readonly #lines: string[];
  readonly #stamper: Stamper;
  readonly #stamped: (Message[] | TidelogError)[] = [];
  readonly #topic: string;

  constructor(topic: Topic, frame: NumberedEvents, { caller, lines }: CallContext) {
    this.#frame = frame;
    this.#topic = topic.name;
    this.#lines = lines;
    this.#stamper = new Stamper({ topic: topic.name, subject: caller.subject, verbatim: frame.verbatim });
  }

  seqAt(index: number): number {
    return this.#frame.seqs?.[index] ?? this.#frame.seq + index;
  }

  /** The message of a line, or those of a bundle. */
  at(index: number): Message[] | TidelogError {
    const line = this.#lines[index] as string;
    try {
      if (this.#stamped[index]) return this.#stamped[index];
      if (line.startsWith(BUNDLE_START)) return unbundle(this.#topic, line);
      return [this.#stamper.stamp(line, producedId(this.#frame.producer, this.seqAt(index)))];
    } catch (error) {
      return toPublicError(error);
    }
  }

  /** Those that the producer has not sent before, a batch each. They are kept for their verdicts. */
  offer(producer: Producer): Message[][] {
    const batches: Message[][] = [];
    for (const index of this.#lines.keys()) {
      if (producer.resultOf(this.seqAt(index)) !== undefined) continue;
      const messages = this.at(index);
      this.#stamped[index] = messages;
      if (!(messages instanceof Error)) batches.push(messages);
    }
    return batches;
  }
}

function appendEach(
  topic: Topic,
  write: Write,
  frame: NumberedEvents,
  events: FrameEvents,
  { caller, lines }: CallContext,
): Outcome[] {
  topic.ensure();
  topic.requireJson();
  const producer = Producer.of(topic, caller.subject, frame.producer, write);
  if ((frame.after ?? 0) > producer.highest) throw outOfOrder();
  const outcomes = new Outcomes(topic);
  for (const [index, line] of lines.entries()) {
    const seq = events.seqAt(index);
    const result = producer.resultOf(seq);
    if (typeof result === "number" || result === "forgotten") {
      topic.count("duplicates", 1);
      outcomes.placed({ position: result === "forgotten" ? write.tail : result, duplicate: true });
    } else if (result) {
      outcomes.refused({
        ...topic.hooks.explain.map((explain) => explain(result, line)).find(Boolean),
        code: result,
        detail: `The event was refused when it was first sent (${result})`,
        retryable: false,
      });
    } else {
      try {
        const messages = events.at(index);
        if (messages instanceof Error) {
          // The mark remembers a refusal, so an event that is refused counts against the rate as well.
          write.admitOther();
          throw messages;
        }
        const placement = write.append(messages).at(-1) as Placement;
        producer.record(seq, placement.position);
        outcomes.placed(placement);
      } catch (error) {
        if (!(error instanceof TidelogError)) throw error;
        // What may pass later holds up the rest, which must not overtake it.
        outcomes.refused(toProblem(error), error.retryable ? lines.length - index : 1);
        if (error.retryable) break;
        producer.record(seq, error.code);
      }
    }
  }
  producer.save(frame.settled ?? 0, write);
  return outcomes.list;
}

/** Appends a producer's events, each once however often it is sent, and each with an outcome of its own. */
export const publishFrame: Operation<NumberedEvents, Results["publish"]> = {
  name: "publish",
  right: "publish",
  effect: "write",
  frame: true,
  parse: (given, lines) => ({ ...parseNumbering(given, lines), verbatim: !!given.verbatim }),
  partitions: { spread: spreadFrame, creates: true },
  run(topic, frame, context) {
    if (frame.verbatim) demandRight(context.caller, "admin", topic.name);
    const events = new FrameEvents(topic, frame, context);
    return topic.write(
      { ...context, writer: context.writer ?? frame.producer },
      (write) => ({ outcomes: appendEach(topic, write, frame, events, context) }),
      { batches: () => events.offer(Producer.of(topic, context.caller.subject, frame.producer)) },
    );
  },
};
