import { abortable, ignore, Notifier, onAbort, pause } from "../client/waiting.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import type { Backlog } from "./backlog.ts";
import { WINDOW_MS } from "./limits.ts";

/** Chunks of text, or parts that are JSON. */
export type Chunks<Chunk = unknown> = ReadableStream<Chunk> | AsyncIterable<Chunk> | Iterable<Chunk>;

/** A function is called once the stream is open, and its signal aborts when the stream takes no more. */
export type StreamSource<Chunk = unknown> =
  Chunks<Chunk> | ((signal: AbortSignal) => Chunks<Chunk> | PromiseLike<Chunks<Chunk>>);

interface Reader {
  read(): Promise<{ done?: boolean; value?: unknown }>;
  cancel(reason: unknown): Promise<unknown>;
}

/** Safari cannot iterate over a `ReadableStream`. */
function readerOf(chunks: Chunks): Reader {
  const given = Object(chunks);
  if (typeof given.getReader === "function") return given.getReader();
  const iterator: AsyncIterator<unknown> | undefined = (given[Symbol.asyncIterator] ?? given[Symbol.iterator])?.call(
    given,
  );
  if (iterator) return { read: async () => iterator.next(), cancel: async () => iterator.return?.() };
  const expected = "a ReadableStream, an iterable, or a function that gives one";
  throw new TidelogError("invalid_argument", `A stream's source must be ${expected}, not ${quote(chunks)}`);
}

/** Reads a source into a backlog, while that has room, and says when the backlog is to be sent. */
export class Pump {
  /** Set when the source has ended. */
  outcome: { end: "done" } | { end: "failed"; error: unknown } | undefined;
  readonly #backlog: Backlog;
  readonly #signal: AbortSignal;
  readonly #room = new Notifier();
  /** Aborts at a change that may make a write due. */
  #change = new AbortController();
  /** When the oldest chunk of the backlog has to leave. */
  #dueAt = 0;
  #takenAt = -Infinity;

  /** `signal` cancels the source. */
  constructor(backlog: Backlog, signal: AbortSignal) {
    this.#backlog = backlog;
    this.#signal = signal;
  }

  /** It throws at once for chunks that cannot be read. */
  start(source: StreamSource): void {
    const signal = this.#signal;
    const reading =
      typeof source === "function"
        ? (async () => this.#drain(readerOf(await source(signal))))()
        : this.#drain(readerOf(source));
    abortable(reading, signal).then(
      () => this.#finish({ end: "done" }),
      (error) => this.#finish({ end: "failed", error }),
    );
  }

  /** Resolves when a write is due, or after `idleMs` with nothing to write. */
  async due(idleMs: number): Promise<void> {
    const backlog = this.#backlog;
    const idleUntil = performance.now() + idleMs;
    while (!this.outcome && !backlog.isFull) {
      const left = (backlog.isEmpty ? idleUntil : this.#dueAt) - performance.now();
      if (left <= 0) return;
      this.#change = new AbortController();
      const { signal } = this.#change;
      await pause(left, signal);
      // A Worker's clock need not have moved as far as its timer.
      if (!signal.aborted) return;
    }
  }

  /** Call it when some of the backlog has been taken. */
  taken(): void {
    this.#takenAt = performance.now();
    this.#room.notify();
  }

  #finish(outcome: NonNullable<Pump["outcome"]>): void {
    this.outcome = outcome;
    this.#change.abort();
  }

  async #drain(reader: Reader): Promise<void> {
    const backlog = this.#backlog;
    const signal = this.#signal;
    onAbort(signal, () => {
      reader.cancel(signal.reason).catch(ignore);
      this.#room.notify();
    });
    while (!signal.aborted) {
      const { done, value } = await reader.read();
      if (done || signal.aborted) return;
      const isFirst = backlog.isEmpty;
      backlog.add(value);
      if (isFirst) {
        // A chunk that follows a pause leaves at once.
        const now = performance.now();
        this.#dueAt = now - this.#takenAt < WINDOW_MS ? now + WINDOW_MS : now;
      }
      if (isFirst || backlog.isFull) this.#change.abort();
      while (backlog.isFull && !signal.aborted) await this.#room.wait();
    }
  }
}
