import { matchesAny } from "../../events/pattern.ts";
import { furthest } from "../../protocol/cursor.ts";
import type { TidelogError } from "../../protocol/errors.ts";
import { covers, type Offset, positionOf } from "../../protocol/offset.ts";
import type { TopicContext } from "../context.ts";
import type { BootstrapProgress } from "../lifecycle.ts";
import { eventsOf, type LogEvent } from "../log-event.ts";
import { checkSignal } from "../waiting.ts";
import type { Backfill, Checkpoint } from "./checkpoint.ts";
import type { Delivery } from "./delivery.ts";
import { history } from "./feed.ts";

/** The fetching of history for types that a later release added to a named subscription. */
export interface Bootstrap extends Readonly<BootstrapProgress> {
  /** Starts it if it is pending or has failed, and resolves when it is done. */
  start(): Promise<void>;
}

export interface BackfillParts {
  topic: TopicContext;
  checkpoint: Checkpoint;
  deliverer: Delivery;
  reportProgress(progress: Partial<BootstrapProgress>): void;
  /** Reports a gap after `from`, and gives where to carry on. It throws any other error, or if told to stop. */
  cross(error: unknown, from: Offset): Offset;
}

function distance(offset: Offset): number {
  return offset.split(".").reduce((sum, slot) => sum + positionOf(slot), 0);
}

/** Delivers what is owed, and keeps track in the store so that a later page can carry on. `before` came ahead of it. */
async function runOne(parts: BackfillParts, job: Backfill, before: number, signal: AbortSignal): Promise<void> {
  const isOwed = ({ type, slot }: LogEvent): boolean =>
    covers(job.until, slot) &&
    !job.covered.some(([pattern, upTo]) => matchesAny([pattern], type) && covers(upTo, slot));
  let saving = false;
  const save = async (): Promise<void> => {
    if (saving) return;
    saving = true;
    await parts.checkpoint.amend(({ backfills }) => {
      saving = false;
      const stored = backfills.find((other) => other.id === job.id);
      if (stored && furthest(stored.after, job.after) === job.after) Object.assign(stored, job);
    });
    saving = false;
  };
  const start = distance(job.after);
  const handledAtStart = job.handled;
  const attempts = <T>(read: () => Promise<T>): Promise<T> => parts.topic.session.persist(signal, read);
  for await (const batch of history(parts.topic, { after: job.after, types: job.types }, signal, attempts)) {
    const events = eventsOf(batch.after, batch.pages).filter(isOwed);
    const last = batch.upToDate || covers(batch.next, job.until);
    // The rest of the log is taken to hold as many of these events as the part that has been read.
    const scale = last ? 1 : Math.max(1, (distance(job.until) - start) / (distance(batch.next) - start || 1));
    parts.reportProgress({
      total: before + handledAtStart + Math.ceil((job.handled - handledAtStart + events.length) * scale),
    });
    await parts.deliverer.run(events, signal, (event) => {
      job.after = event.offset;
      parts.reportProgress({ handled: before + ++job.handled });
      save();
    });
    if (signal.aborted) return;
    job.after = batch.next;
    if (last) return;
    save();
  }
}

/** Runs the backfills in turn, and removes each from `jobs` and the store when it is done. */
export async function runBackfills(parts: BackfillParts, jobs: Backfill[], signal: AbortSignal): Promise<void> {
  let before = 0;
  try {
    for (let job = jobs[0]; job; job = jobs[0]) {
      parts.reportProgress({ status: "running", handled: before + job.handled, error: undefined });
      try {
        await runOne(parts, job, before, signal);
      } catch (error) {
        job.after = parts.cross(error, job.after);
        // In any other case the log that it was to read is no longer there.
        if ((error as TidelogError).details.reason === "trimmed") continue;
      }
      checkSignal(signal);
      before += job.handled;
      jobs.shift();
      await parts.checkpoint.amend((progress) => {
        progress.backfills = progress.backfills.filter((other) => other.id !== job?.id);
      });
    }
    parts.reportProgress({ status: "done", total: before });
  } catch (error) {
    parts.reportProgress(signal.aborted ? { status: "pending" } : { status: "failed", error: error as TidelogError });
    throw error;
  }
}
