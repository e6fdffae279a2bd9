import type { Event } from "../events/event.ts";
import type { Host } from "../events/host.ts";
import { report } from "../events/propagation.ts";
import type { EventOf, EventType, Payload } from "../events/types.ts";
import { type Deadline, within } from "../handlers/deadline.ts";
import { LinkedQueue, type Place } from "../handlers/linked-queue.ts";
import { checkCount, checkFunction } from "../handlers/options.ts";
import { milliseconds } from "../protocol/duration.ts";
import { TidelogError } from "../protocol/errors.ts";
import { dispatchAsync } from "./async-dispatch.ts";
import { BoundedBuffer, type BufferOptions } from "./buffer.ts";
import { hostOf, type Target } from "./host.ts";
import { emitted } from "./message.ts";

export interface QueueOptions<E = Event> extends BufferOptions {
  /** How many events are handled at once. The default, 1, without a `key` keeps the order of all. */
  concurrency?: number;
  /** Events with the same key are handled one at a time, in order. `undefined` is no key. */
  key?: (event: E) => unknown;
}

/** `published` is always the sum of the other five. An `emit` that threw is not counted. */
export interface QueueCounts {
  published: number;
  handled: number;
  /** Events for which a listener or middleware failed. The error goes to the target's `onError`. */
  failed: number;
  dropped: number;
  buffered: number;
  running: number;
}

export interface EventQueue<T> {
  /**
   * Queues an event and returns before any listener runs. The promise says whether it was taken, once there is
   * room, and never rejects. Throws `closed` or `buffer_full` if it is refused.
   */
  emit<Type extends EventType<T>>(type: Type, ...data: Payload<T[Type]>): Promise<boolean>;
  readonly counts: QueueCounts;
  /** Resolves when nothing is buffered or running. */
  idle(): Promise<void>;
  /** Refuses new events and resolves once the rest are handled. At the deadline it drops those left and rejects. */
  close(deadline?: Deadline): Promise<void>;
}

interface Job {
  event: Event;
  key: unknown;
  inBuffer?: Place<Job>;
  inReady?: Place<Job>;
}

class Queue {
  readonly #host: Host;
  readonly #keyOf: QueueOptions["key"];
  readonly #concurrency: number;
  readonly #buffer: BoundedBuffer<Job>;
  /** Jobs that need only a free slot. */
  #ready = new LinkedQueue<Job>();
  /** For each key with a job ready or running, the jobs behind that one. */
  readonly #byKey = new Map<unknown, LinkedQueue<Job>>();
  readonly #tally = { published: 0, handled: 0, failed: 0, dropped: 0, running: 0 };
  #idle: { promise: Promise<void>; resolve(): void } | undefined;
  #scheduled = false;
  #closed = false;

  constructor(host: Host, options: QueueOptions) {
    this.#host = host;
    this.#keyOf = options.key === undefined ? undefined : checkFunction(options.key, "key");
    this.#concurrency =
      options.concurrency === Infinity ? Infinity : checkCount(options.concurrency ?? 1, "concurrency");
    this.#buffer = new BoundedBuffer(options, (job) => this.#drop(job));
  }

  get counts(): QueueCounts {
    return { ...this.#tally, buffered: this.#buffer.size };
  }

  emit(type: string, data?: unknown): Promise<boolean> {
    if (this.#closed) throw new TidelogError("closed", "The queue is closed and takes no more events");
    const event = emitted(type, data);
    const job: Job = { event, key: this.#keyOf?.(event) };
    job.inBuffer = this.#buffer.add(job);
    this.#tally.published++;
    if (!job.inBuffer) return Promise.resolve(false);
    const sameKey = this.#byKey.get(job.key);
    if (sameKey) sameKey.push(job);
    else {
      job.inReady = this.#ready.push(job);
      if (job.key !== undefined) this.#byKey.set(job.key, new LinkedQueue());
    }
    if (!this.#scheduled) queueMicrotask(() => this.#pump());
    this.#scheduled = true;
    return this.#buffer.room() ?? Promise.resolve(true);
  }

  async idle(): Promise<void> {
    if (!this.#buffer.size && !this.#tally.running) return;
    if (!this.#idle) {
      let resolve = (): void => {};
      const promise = new Promise<void>((done) => {
        resolve = done;
      });
      this.#idle = { promise, resolve };
    }
    return this.#idle.promise;
  }

  async close(deadline: Deadline = {}): Promise<void> {
    milliseconds(deadline.timeout ?? 0, "timeout");
    this.#closed = true;
    const dropTheRest = (): void => {
      this.#tally.dropped += this.#buffer.size;
      this.#buffer.clear();
      this.#byKey.clear();
      this.#ready = new LinkedQueue();
    };
    return within(deadline, "Draining the queue", () => this.idle(), dropTheRest);
  }

  /** The job is the newest, which is in no line yet, or the oldest, which is first in its line. */
  #drop(job: Job): void {
    this.#tally.dropped++;
    if (job.inReady) {
      this.#ready.remove(job.inReady);
      this.#advance(job.key);
    } else if (job.inBuffer) this.#byKey.get(job.key)?.shift();
  }

  #advance(key: unknown): void {
    const next = this.#byKey.get(key)?.shift();
    if (next) next.inReady = this.#ready.push(next);
    else this.#byKey.delete(key);
  }

  #pump(): void {
    this.#scheduled = false;
    // Only jobs that were ready at the start, since a listener may emit while this runs.
    for (let left = this.#ready.size; left && this.#ready.size && this.#tally.running < this.#concurrency; left--) {
      void this.#run(this.#ready.shift() as Job);
    }
    if (this.#buffer.size || this.#tally.running) return;
    this.#idle?.resolve();
    this.#idle = undefined;
  }

  async #run({ event, key, inBuffer }: Job): Promise<void> {
    this.#buffer.take(inBuffer);
    this.#tally.running++;
    try {
      await dispatchAsync(this.#host.target, event as never, { errors: "all" });
      this.#tally.handled++;
      this.#tally.running--;
    } catch (error) {
      this.#tally.failed++;
      this.#tally.running--;
      const several = error instanceof TidelogError && error.code === "handler_failed" && error.details.errors;
      for (const each of Array.isArray(several) ? several : [error]) report(this.#host, each, event);
    }
    this.#advance(key);
    this.#pump();
  }
}

/** A bounded queue in front of `target`. Each event's listeners are awaited in turn; one that fails stops no other. */
export function createQueue<T>(target: Target<T>, options: QueueOptions<NoInfer<EventOf<T>>> = {}): EventQueue<T> {
  return new Queue(hostOf(target), options as QueueOptions) as EventQueue<T>;
}
