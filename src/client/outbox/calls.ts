// How the `publish` and `enqueue` calls that wait for entries end, other than by the server's answer.

import { callbacksOf } from "../../events/registry.ts";
import { type ErrorDetails, messageOf, TidelogError } from "../../protocol/errors.ts";
import { abortError, ignore } from "../waiting.ts";
import { type Entry, idOf, type Published, type Row } from "./rows.ts";

export function outcomeUnknown(cause: unknown, details?: ErrorDetails): TidelogError {
  return new TidelogError("outcome_unknown", `The event may be in the log, or may yet reach it. ${messageOf(cause)}`, {
    cause,
    details,
  });
}

/** Ends an entry's call when `signal` aborts. If it is not stored by then, it never will be, and `dropped` is told. */
export function watchAbort(entry: Entry, signal: AbortSignal, dropped: () => void): void {
  const { resolve = ignore, reject = ignore } = entry;
  const abort = (): void => {
    entry.reject?.(entry.row ? outcomeUnknown(signal.reason) : abortError(signal));
    entry.resolve = entry.reject = undefined;
    if (entry.row) return;
    entry.done = true;
    dropped();
  };
  const waiting = callbacksOf(signal).add(abort);
  entry.resolve = (published) => {
    waiting.delete(abort);
    resolve(published);
  };
  entry.reject = (error) => {
    waiting.delete(abort);
    reject(error);
  };
}

/** Resolves the calls that waited only for the outbox. */
export function releaseCalls(row: Row): void {
  for (const entry of row.entries) {
    if (entry.awaitsLog) continue;
    entry.resolve?.({ id: idOf(entry) } as Published);
    entry.resolve = entry.reject = undefined;
  }
}

/** Rejects the calls that still wait, now that the client has been `closed`. */
export function abandonCalls(row: Row, closed: AbortSignal): void {
  const error = outcomeUnknown(closed.reason);
  for (const entry of row.entries) entry.reject?.(entry.error ?? error);
}
