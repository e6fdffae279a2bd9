import { internalsOf, type TopicInternals } from "../client/internals.ts";
import type { Topic } from "../client/topic.ts";
import { checkSignal, ignore, onAbort, scope } from "../client/waiting.ts";
import { within } from "../handlers/deadline.ts";
import { sleep } from "../handlers/sleep.ts";
import type { AnyTopic } from "../live/claim.ts";
import { type EventOptions, encodeDraft, toDraft } from "../protocol/draft.ts";
import { type Duration, milliseconds } from "../protocol/duration.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { checkName, randomId } from "../protocol/names.ts";
import { MAX_STREAM_TIMEOUT_MS, MIN_STREAM_TIMEOUT_MS, STREAM_TYPE, type StreamState } from "../protocol/streams.ts";
import { Backlog, type Join } from "./backlog.ts";
import { streamFailed, streamReplaced } from "./errors.ts";
import { DEFAULT_TIMEOUT_MS, IDLE_WRITE_MS, PARTING_MS } from "./limits.ts";
import { Pump, type StreamSource } from "./source.ts";

export interface PipeOptions extends Pick<EventOptions, "subject" | "attributes"> {
  /** What readers ask for. By default one is made up. */
  id?: string;
  /** The stream fails if the topic hears nothing of its writer for this long. A slow source is no silence. The default is 30 s. */
  timeout?: Duration;
  /** Cancels the source, and fails the stream. */
  signal?: AbortSignal;
  /** @internal Tried on parts that travel together. */
  join?: Join;
}

export interface Piped {
  id: string;
  /** `stopped` if a reader stopped the stream, or it was erased. */
  status: "done" | "stopped";
  /** An earlier `pipe` had finished this id, so nothing was written. */
  duplicate?: true;
}

function timeoutOf(timeout: Duration = DEFAULT_TIMEOUT_MS): number {
  const ms = Math.round(milliseconds(timeout, "timeout"));
  if (ms >= MIN_STREAM_TIMEOUT_MS && ms <= MAX_STREAM_TIMEOUT_MS) return ms;
  throw new TidelogError("invalid_argument", `timeout must be from "1s" to "10m", not ${quote(timeout)}`);
}

/**
 * Sends a write until it is answered. After the stream's timeout the topic has given the stream up, so the writer does
 * too. Once `life` has aborted it tries only briefly.
 */
async function send(
  { session, call }: TopicInternals<object>,
  frame: { timeout: number },
  lines: string[],
  life: AbortSignal,
): Promise<StreamState> {
  const run = scope(session.signal);
  const { signal } = run;
  const part = (): void => void sleep(PARTING_MS, signal).then(() => run.abort(life.reason));
  const write = (): Promise<StreamState> => call({ op: "pipe.write", ...frame }, lines, { signal });
  onAbort(signal, onAbort(life, part));
  try {
    return await within({ timeout: frame.timeout }, "A write to a stream", () => session.persist(signal, write));
  } finally {
    run.abort();
  }
}

/**
 * Writes a source's chunks to a topic as one stream, and resolves when that has ended. It replaces an unfinished stream
 * with the same id. If the source throws, the stream fails, and the call rejects with what was thrown.
 */
export async function pipe(topic: AnyTopic, source: StreamSource, options: PipeOptions = {}): Promise<Piped> {
  const { id = randomId(), subject, attributes, signal, join } = options;
  const attempt = randomId();
  const frame = { id: checkName(id, "A stream's id"), attempt, timeout: timeoutOf(options.timeout) };
  const header = encodeDraft(toDraft(STREAM_TYPE, undefined, { subject, attributes }));
  const idleMs = Math.min(IDLE_WRITE_MS, frame.timeout / 4);
  const internals = internalsOf(topic as Topic<object>);
  const life = scope(signal, internals.signal);
  const backlog = new Backlog(join);
  const pump = new Pump(backlog, life.signal);
  try {
    if (typeof source !== "function") pump.start(source);
    checkSignal(life.signal);
    // A first chunk that is at hand travels with the opening.
    if (typeof source !== "function") await pump.due(1);
    for (let from = 0, isOpening = true; ; isOpening = false) {
      const { json, length } = backlog.take();
      if (length > 0) pump.taken();
      const outcome = backlog.isEmpty ? pump.outcome : undefined;
      const write = { ...frame, from, end: outcome?.end };
      const sending = send(internals, write, isOpening ? [json, header] : [json], life.signal);
      const { status = "stopped", attempt: current = attempt } = await sending.catch(async (error: TidelogError) => {
        life.abort(error);
        // Readers need not wait for the timeout to hear that the topic has refused a piece.
        const failure = { ...write, end: "failed" };
        if (!isOpening && !error.retryable) await send(internals, failure, [], life.signal).catch(ignore);
        throw outcome?.end === "failed" ? outcome.error : error;
      });
      if (current !== attempt) {
        if (isOpening && (status === "done" || status === "stopped")) return { id, status, duplicate: true };
        throw streamReplaced(id);
      }
      if (status === "failed") throw outcome?.end === "failed" ? outcome.error : streamFailed(id);
      if (status !== "open") return { id, status };
      if (isOpening && typeof source === "function") pump.start(source);
      from += length;
      await pump.due(idleMs);
    }
  } finally {
    life.abort();
  }
}

/**
 * Ends a stream with what the topic has of it, and has its writer's signal abort. It needs the right `publish`. It
 * resolves with whether the stream is stopped: `false` if it has ended in another way, or has not begun.
 */
export async function stopStream(
  topic: AnyTopic,
  id: string,
  options: { signal?: AbortSignal } = {},
): Promise<boolean> {
  const frame = { op: "pipe.stop", id: checkName(id, "A stream's id") };
  const { session, call } = internalsOf(topic as Topic<object>);
  const run = scope(options.signal, session.signal);
  const { signal } = run;
  try {
    return (await session.persist(signal, () => call<StreamState>(frame, [], { signal }))).status === "stopped";
  } finally {
    run.abort();
  }
}
