import { ignore, onAbort } from "../../client/waiting.ts";
import { EventTarget } from "../../events/event-target.ts";
import { within } from "../../handlers/deadline.ts";
import { checkCount } from "../../handlers/options.ts";
import { checkRetryPolicy, type RetryPolicy } from "../../handlers/retry-policy.ts";
import { withRetry } from "../../handlers/with-retry.ts";
import { type Duration, milliseconds } from "../../protocol/duration.ts";
import { TidelogError } from "../../protocol/errors.ts";
import { DEFAULT_BATCH_SIZE, LAG_TIMEOUT_MS, MAX_BATCH_SIZE } from "./limits.ts";
import { asError, reasonOf } from "./refusals.ts";

export type BridgeLifecycle = {
  /** Something failed, and the work goes on. If nothing listens, it is logged. */
  error: { error: TidelogError };
  /** Work goes on after an error. */
  recovered: undefined;
  /** A message has been set aside. It has no `id` if it could not be read. */
  deadletter: { id: string | undefined; error: TidelogError };
};

export interface BridgeHealth {
  name: string;
  state: "starting" | "running" | "failing" | "closed";
  /** Why it is failing. */
  error?: string;
  /** Messages that wait at the source; absent if the source cannot tell. */
  lag?: number;
  /** Counts since the start. */
  passed: number;
  skipped: number;
  deadLetters: number;
}

/** A running bridge or outbox relay. */
export interface Bridge extends AsyncDisposable {
  readonly name: string;
  readonly lifecycle: EventTarget<BridgeLifecycle>;
  /** Asks the source for its lag. It never rejects. */
  health(): Promise<BridgeHealth>;
  /** Finishes and acknowledges the batch in hand, and stops. If the other side is away, the source keeps the batch. */
  close(): Promise<void>;
}

export interface JobOptions {
  /** For health and logs. */
  name?: string;
  /** The default is 100. */
  batchSize?: number;
  /** How long one send may take, and how long `close()` waits. The default is 30 s. */
  timeout?: Duration;
  /** Closes it. */
  signal?: AbortSignal;
}

export interface JobWork {
  /** Is run again and again until the job is closed. */
  run(): Promise<void>;
  lag(): Promise<number | undefined> | undefined;
  close(): Promise<void> | undefined;
}

/** What bridges and relays share: staying alive, health, and stopping. */
export class Job implements Bridge {
  readonly name: string;
  readonly lifecycle: EventTarget<BridgeLifecycle> = new EventTarget();
  readonly counts = { passed: 0, skipped: 0, deadLetters: 0 };
  readonly batchSize: number;
  readonly timeout: number;
  readonly #retry: RetryPolicy;
  readonly #stop = new AbortController();
  readonly signal: AbortSignal = this.#stop.signal;
  #work: JobWork | undefined;
  #running: Promise<void> | undefined;
  #closed: Promise<void> | undefined;
  #error: TidelogError | undefined;
  #successes = 0;

  constructor(name: string, options: JobOptions & { retry?: RetryPolicy }) {
    this.name = options.name ?? name;
    this.batchSize = checkCount(options.batchSize ?? DEFAULT_BATCH_SIZE, "batchSize");
    if (this.batchSize > MAX_BATCH_SIZE) {
      throw new TidelogError("invalid_argument", `batchSize may be ${MAX_BATCH_SIZE} at most, not ${this.batchSize}`);
    }
    this.timeout = milliseconds(options.timeout ?? "30s", "timeout");
    this.#retry = { ...checkRetryPolicy(options.retry ?? {}), attempts: Infinity };
    const off = onAbort(options.signal, () => this.close());
    onAbort(this.signal, off);
  }

  start(work: JobWork): this {
    this.#work = work;
    // In a later tick, so that listeners which are added now hear everything.
    this.#running = Promise.resolve().then(async () => {
      while (!this.signal.aborted) {
        const before = this.#successes;
        // Once some work has succeeded, the next failure starts from the shortest wait again.
        const when = (_: unknown, attempt: number): boolean => attempt === 1 || this.#successes === before;
        await this.persist(() => work.run(), when).catch(ignore);
      }
    });
    return this;
  }

  /** Tries `task` until it succeeds, fails in a way that `when` does not accept, or the job is closed. */
  persist(task: () => Promise<void>, when: (error: unknown, attempt: number) => boolean): Promise<void> {
    return withRetry({ ...this.#retry, signal: this.signal, when }, () =>
      task().catch((error: unknown) => {
        // What `when` would turn down even at a first attempt is the caller's to deal with, and no failure of the job.
        if (when(error, 1)) this.failed(error);
        throw error;
      }),
    );
  }

  /** Runs one send. Its signal aborts at the timeout and not at `close()`, which lets it finish. */
  timed(what: string, send: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const late = new AbortController();
    const giveUp = (error: TidelogError): void => late.abort(error);
    return within({ timeout: this.timeout }, what, () => send(late.signal), giveUp);
  }

  succeeded(): void {
    const recovered = this.#error;
    this.#successes++;
    this.#error = undefined;
    if (recovered) this.lifecycle.emit("recovered");
  }

  failed(cause: unknown): void {
    // A source that is cut short by `close()` has not failed.
    if (cause !== undefined && (cause === this.#error || cause === this.signal.reason)) return;
    this.#error = asError(cause, "unavailable");
    if (!this.lifecycle.listenerCount("error")) console.error(`${this.name}: ${reasonOf(this.#error)}`);
    this.lifecycle.emit("error", { error: this.#error });
  }

  setAside(id: string | undefined, error: TidelogError): void {
    this.counts.deadLetters++;
    this.lifecycle.emit("deadletter", { id, error });
  }

  async health(): Promise<BridgeHealth> {
    const { name } = this;
    if (this.signal.aborted) return { name, state: "closed", ...this.counts };
    let unreachable: TidelogError | undefined;
    const lag = await within({ timeout: LAG_TIMEOUT_MS }, "Asking for the lag", () => this.#work?.lag()).catch(
      (cause: unknown) => {
        unreachable = asError(cause, "unavailable");
        return undefined;
      },
    );
    const error = this.#error ?? (this.#successes > 0 ? unreachable : undefined);
    if (error) return { name, state: "failing", error: reasonOf(error), lag, ...this.counts };
    return { name, state: this.#successes > 0 ? "running" : "starting", lag, ...this.counts };
  }

  close(): Promise<void> {
    this.#stop.abort(new TidelogError("closed", `${this.name} is closed`));
    const finish = async (): Promise<void> => {
      await this.#running;
      await this.#work?.close();
    };
    this.#closed ??= within({ timeout: this.timeout }, "Closing", finish).catch((error) => this.failed(error));
    return this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
