import type { TopicContext } from "../client/context.ts";
import { isTokenFault } from "../client/link/tokens.ts";
import { checkSignal, pause } from "../client/waiting.ts";
import { isRetryable } from "../handlers/with-retry.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { LONG_POLL_MS } from "../protocol/limits.ts";
import type { Piece } from "../protocol/streams.ts";
import { MAX_WAITING_PIECES, SILENCE_MS } from "./limits.ts";

/**
 * A stream's pieces, with none missing or repeated, up to its end. A piece of another attempt starts at 0. Pushed pieces
 * are taken only if they follow on; otherwise it asks, so nothing depends on a frame arriving. It waits for `waitMs`
 * for a stream that has not begun.
 */
export async function* followStream(
  { name, session, links }: TopicContext,
  id: string,
  waitMs: number,
  signal: AbortSignal,
): AsyncGenerator<Piece> {
  const giveUpAt = performance.now() + waitMs;
  let attempt: string | undefined;
  let from = 0;
  let pushed: Piece[] = [];
  let isBehind = true;
  let hasWorked = false;
  let change = new AbortController();

  const [link, release] = links.hold(name, {
    listens: true,
    frame(frame) {
      const { op, pieces } = frame as { op: string; pieces?: Piece[] };
      // The socket has begun to listen, or was skipped for a while.
      if (op === "tail") isBehind = true;
      else if (op === "pieces" && pieces?.some((piece) => piece.id === id)) {
        if (pushed.length >= MAX_WAITING_PIECES) isBehind = true;
        else pushed.push(...pieces.filter((piece) => piece.id === id));
      } else return;
      change.abort();
    },
    change: () => change.abort(),
  });

  // Once it has worked, a token that is refused is a sign-in that has lapsed, and the next token may do.
  const mendable = (error: unknown): boolean =>
    isRetryable(error) || (hasWorked && session.tokenSource.renewable && isTokenFault(error as TidelogError));
  const patience = (most: number): number =>
    attempt ? most : Math.max(0, Math.min(most, Math.ceil(giveUpAt - performance.now())));

  async function ask(wait: number): Promise<Piece> {
    const read = (): Promise<Piece> => {
      isBehind = false;
      pushed = [];
      return link.call({ op: "pipe.read", id, attempt, from, wait }, [], signal);
    };
    const piece = await session.persist(signal, read, mendable);
    hasWorked = true;
    if (piece.attempt || (!attempt && patience(1) > 0)) return piece;
    const why = attempt ? "any more: it was erased or deleted" : "yet, or no longer has it";
    throw new TidelogError("not_found", `${quote(name)} has no stream ${quote(id)} ${why}`);
  }

  async function next(): Promise<Piece | undefined> {
    if (isBehind) return ask(0);
    const piece = pushed.shift();
    if (piece) {
      // The answer to a read has overtaken it.
      if (piece.attempt === attempt && piece.from < from) return undefined;
      const follows = piece.attempt === attempt ? piece.from === from : !attempt && piece.from === 0;
      return piece.attempt && follows && !piece.more ? piece : ask(0);
    }
    if (link.tail === "none") return ask(patience(LONG_POLL_MS));
    change = new AbortController();
    await pause(patience(SILENCE_MS), signal, change.signal);
    isBehind ||= !change.signal.aborted;
    return undefined;
  }

  try {
    for (;;) {
      const piece = await next();
      checkSignal(signal);
      if (!piece?.attempt) continue;
      attempt = piece.attempt;
      from = piece.from + (piece.data?.length ?? 0);
      isBehind ||= !!piece.more;
      yield piece;
      if (!piece.more && piece.status !== "open") return;
    }
  } finally {
    release();
  }
}
