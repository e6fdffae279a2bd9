import { producedId } from "../../src/protocol/envelope.ts";
import { type Problem, quote, TidelogError, toProblem } from "../../src/protocol/errors.ts";
import type { Outcome, PublishFrame, Results } from "../../src/protocol/frames.ts";
import { MAX_NAME_CHARS } from "../../src/protocol/limits.ts";
import { demandRight } from "../auth/caller.ts";
import type { CallContext } from "../capability.ts";
import { conflictDetails } from "../keys/versions.ts";
import { sizeOf } from "../log/appender.ts";
import { type Commit, type Placement, SCHEDULED } from "../log/commit.ts";
import { Stamper } from "../log/message.ts";
import { Producer } from "../log/producers.ts";
import type { TopicCore } from "../topic/core.ts";

const PRODUCER_ID = new RegExp(`^[\\w.:-]{1,${MAX_NAME_CHARS}}$`);

export function checkPublishFrame({ producer, seq, after = 0, settled = 0 }: PublishFrame, lines: string[]): void {
  const refuse = (why: string): never => {
    throw new TidelogError("invalid_frame", `A publish frame needs ${why}`);
  };
  if (typeof producer !== "string" || !PRODUCER_ID.test(producer)) {
    refuse(`a producer of 1 to ${MAX_NAME_CHARS} letters, digits and "_.:-", not ${quote(producer)}`);
  }
  const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;
  if (![seq, after, settled].every(isCount) || seq < 1 || !isCount(seq + lines.length)) {
    refuse("whole numbers for seq (from 1), after and settled");
  }
  if (lines.length === 0) refuse("at least one event, each on a line of its own");
}

/** Collects what became of each event, joining neighbours that one outcome can describe. */
class Outcomes {
  readonly list: Outcome[] = [];
  readonly #core: TopicCore;
  #next: number | undefined;

  constructor(core: TopicCore) {
    this.#core = core;
  }

  placed({ position, duplicate }: Placement): void {
    const last = this.list.at(-1);
    if (last && position === this.#next && duplicate === last.duplicate) last.count++;
    else
      this.list.push({
        count: 1,
        offset: position === SCHEDULED ? undefined : this.#core.offsetAt(position),
        duplicate,
      });
    this.#next = position === SCHEDULED ? SCHEDULED : position + 1;
  }

  refused(error: Problem, count = 1): void {
    const last = this.list.at(-1);
    if (last?.error && JSON.stringify(last.error) === JSON.stringify(error)) last.count += count;
    else this.list.push({ count, error });
    this.#next = undefined;
    this.#core.count("refusals", count, error.code);
  }
}

function appendEach(core: TopicCore, commit: Commit, frame: PublishFrame, { caller, lines }: CallContext): Outcome[] {
  core.ensure();
  core.requireJson();
  const producer = new Producer(core, caller.subject, frame.producer);
  if ((frame.after ?? 0) > producer.highest) {
    throw new TidelogError("out_of_order", "An earlier frame of this producer was not taken: send that one first");
  }
  const stamper = new Stamper({ topic: core.name, subject: caller.subject, verbatim: frame.verbatim });
  const outcomes = new Outcomes(core);
  // A partition gets only some events of a frame, each with its number.
  const seqs = core.partition === undefined ? undefined : (frame.seqs as number[]);
  for (const [index, line] of lines.entries()) {
    const seq = seqs?.[index] ?? frame.seq + index;
    const fate = producer.fateOf(seq);
    if (typeof fate === "number" || fate === "forgotten") {
      core.count("duplicates", 1);
      outcomes.placed({ position: fate === "forgotten" ? commit.tail : fate, duplicate: true });
    } else if (fate) {
      outcomes.refused({
        ...(fate === "version_conflict" && conflictDetails(core, line)),
        code: fate,
        detail: `The event was refused when it was first sent (${fate})`,
        retryable: false,
      });
    } else {
      try {
        core.appender.limiter.charge(caller, 1);
        const message = stamper.stamp(line, producedId(frame.producer, seq));
        const [placement] = commit.append([message], caller) as [Placement];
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
  producer.save(frame.settled ?? 0);
  return outcomes.list;
}

/** Appends a producer's events, each once however often it is sent, and each with an outcome of its own. */
export async function publishFrame(
  core: TopicCore,
  frame: PublishFrame,
  context: CallContext,
): Promise<Results["publish"]> {
  const { caller, lines, peer } = context;
  checkPublishFrame(frame, lines);
  if (frame.verbatim) demandRight(caller, "admin", core.name);
  const work = (commit: Commit): Outcome[] => appendEach(core, commit, frame, context);
  return { outcomes: await core.appender.submit(work, sizeOf(lines), peer ?? frame.producer) };
}
