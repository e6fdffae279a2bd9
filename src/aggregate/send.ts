import type { Session } from "../client/session.ts";
import { abortError, scope } from "../client/waiting.ts";
import { TidelogError } from "../protocol/errors.ts";

/** After these, the request may have arrived. */
const UNCLEAR = /^(unavailable|timeout|internal|aborted|closed)$/;
/** The topic gives these only after it has found that it does not have the write already. */
const VERDICT = /^(version_conflict|schema_violation|not_enabled|topic_closed)$/;

/**
 * Sends a write that is safe to repeat until the topic has answered it. If it has to stop after a send that may have
 * arrived, the error is `outcome_unknown`. `what` names the write in that error.
 */
export async function sendUntilAnswered<Result>(
  session: Session,
  signal: AbortSignal | undefined,
  what: string,
  send: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const run = scope(signal, session.signal);
  let mayHaveArrived = false;
  const attempt = (): Promise<Result> =>
    send(run.signal).catch((error: TidelogError) => {
      mayHaveArrived ||= UNCLEAR.test(error.code);
      throw error;
    });
  try {
    return await session.persist(run.signal, attempt);
  } catch (cause) {
    if (VERDICT.test((cause as TidelogError).code)) throw cause;
    if (!mayHaveArrived) throw run.signal.aborted ? abortError(run.signal) : cause;
    throw new TidelogError("outcome_unknown", `${what} may or may not be in the log: read it to see`, { cause });
  } finally {
    run.abort();
  }
}
