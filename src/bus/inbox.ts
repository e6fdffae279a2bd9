import type { AnyTarget, Event } from "../events/event.ts";
import type { OnOptions } from "../events/types.ts";
import { startTimer } from "../handlers/deadline.ts";
import { LinkedQueue } from "../handlers/linked-queue.ts";
import { BoundedBuffer, type BufferOptions } from "./buffer.ts";
import { hostOf } from "./host.ts";

export interface StreamOptions<E = Event> extends BufferOptions, Pick<OnOptions<E>, "filter" | "capture"> {
  /** Stops listening. The events already held are still given, and then the stream ends. */
  signal?: AbortSignal;
  /** Hears each event that `overflow` drops. */
  onDrop?: (event: E) => void;
}

/** Listens from the moment it is made, and holds events until they are read in runs of up to `size`. */
export class Inbox {
  readonly #buffer: BoundedBuffer<Event>;
  readonly #readers = new LinkedQueue<(events: Event[] | Promise<never>) => void>();
  readonly #size: number;
  readonly #maxWait: number;
  /** Unset once the inbox has stopped listening. */
  #detach: (() => void) | undefined;
  /** Thrown to the reader who comes after the last event held. */
  #failure: { error: unknown } | undefined;
  #cancelTimer: (() => void) | undefined;
  /** Whether `maxWait` has passed since the buffer was last empty. */
  #overdue = false;

  constructor(target: AnyTarget, types: unknown, options: StreamOptions, size = 1, maxWait = Infinity) {
    const { signal, filter, capture, onDrop } = options;
    this.#size = size;
    this.#maxWait = maxWait;
    this.#buffer = new BoundedBuffer(options, (event) => onDrop?.(event));
    const off = hostOf(target).on(types as string, (event) => this.#receive(event), { filter, capture });
    const stop = (): void => this.#stop();
    signal?.addEventListener("abort", stop);
    this.#detach = () => {
      off();
      signal?.removeEventListener("abort", stop);
    };
    if (signal?.aborted) stop();
  }

  /** The next run of events; empty at the end. */
  read(): Promise<Event[]> {
    return new Promise((resolve) => {
      this.#readers.push(resolve);
      this.#serve();
    });
  }

  /** Stops listening and lets go of what is held. */
  close(): void {
    this.#buffer.clear();
    this.#failure = undefined;
    this.#stop();
  }

  #receive(event: Event): Promise<boolean> | undefined {
    try {
      this.#buffer.add(event);
    } catch (error) {
      this.#failure = { error };
      return void this.#stop();
    }
    this.#serve();
    return this.#buffer.room();
  }

  #stop(): void {
    this.#detach?.();
    this.#detach = undefined;
    this.#serve();
  }

  #serve(): void {
    const buffer = this.#buffer;
    while (this.#readers.size && (!this.#detach || buffer.size >= (this.#overdue ? 1 : this.#size))) {
      const events: Event[] = [];
      while (buffer.size && events.length < this.#size) events.push(buffer.take());
      const failure = events.length ? undefined : this.#failure;
      if (failure) this.#failure = undefined;
      this.#readers.shift()?.(failure ? Promise.reject(failure.error) : events);
    }
    if (!buffer.size || !this.#detach) {
      this.#cancelTimer?.();
      this.#cancelTimer = undefined;
      this.#overdue = false;
    } else if (this.#maxWait < Infinity) {
      this.#cancelTimer ??= startTimer(this.#maxWait, () => {
        this.#overdue = true;
        this.#serve();
      });
    }
  }
}
