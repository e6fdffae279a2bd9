import { sleep } from "../handlers/sleep.ts";
import { TidelogError } from "../protocol/errors.ts";

export function ignore(): void {}

/** Calls `then` once `signal` has aborted, at once if it has. Returns what calls that off. */
export function onAbort(signal: AbortSignal | undefined, then: () => void): () => void {
  if (signal?.aborted) then();
  else signal?.addEventListener("abort", then);
  return () => signal?.removeEventListener("abort", then);
}

/** A controller that aborts with any of `signals`. Abort it when done, so that they let go of it. */
export function scope(...signals: (AbortSignal | undefined)[]): AbortController {
  const controller = new AbortController();
  for (const signal of signals) {
    onAbort(
      controller.signal,
      onAbort(signal, () => controller.abort(signal?.reason)),
    );
  }
  return controller;
}

/** Resolves after `ms`, or as soon as any of `signals` aborts. */
export async function pause(ms: number, ...signals: AbortSignal[]): Promise<void> {
  const any = scope(...signals);
  await sleep(ms, any.signal);
  any.abort();
}

/** What to throw once `signal` has aborted: its reason if that is ours, such as `closed`. */
export function abortError({ reason }: AbortSignal): TidelogError {
  return reason instanceof TidelogError
    ? reason
    : new TidelogError("aborted", "The call was aborted", { cause: reason });
}

export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal);
}

/** `promise`, unless `signal` aborts first. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    promise.then(resolve, reject).then(onAbort(signal, () => reject(abortError(signal))));
  });
}

export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** A promise that nobody has to await: its rejection alone is not reported. */
export function deferred<T = void>(): Deferred<T> {
  const result = {} as Deferred<T>;
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  result.promise.catch(ignore);
  return result;
}

/** Returns what runs each job when the ones before it have ended, however they did. */
export function inTurn(): <T>(job: () => T | Promise<T>) => Promise<T> {
  let last: Promise<unknown> = Promise.resolve();
  return (job) => {
    const result = last.then(job);
    last = result.catch(ignore);
    return result;
  };
}

/** Wakes loops that wait for a condition, so that they check it again. */
export class Notifier {
  #next: Deferred<void> | undefined;

  wait(): Promise<void> {
    this.#next ??= deferred();
    return this.#next.promise;
  }

  notify(): void {
    this.#next?.resolve();
    this.#next = undefined;
  }
}

/** A condition that comes and goes, such as the page being awake. It starts true. */
export class Condition {
  #period = new AbortController();
  readonly #jobs = new Set<() => void>();

  /** Aborts when the condition stops holding, and is aborted until it holds again. */
  get signal(): AbortSignal {
    return this.#period.signal;
  }

  set(holds: boolean): void {
    if (!holds) this.#period.abort();
    else if (this.signal.aborted) {
      this.#period = new AbortController();
      for (const job of [...this.#jobs]) job();
    }
  }

  /** Ends the period, and begins the next. */
  restart(): void {
    this.set(false);
    this.set(true);
  }

  /** Starts `job` for each period in which the condition holds, with a signal that ends with that period or `until`. */
  whileTrue(until: AbortSignal, job: (signal: AbortSignal) => void): void {
    const start = (): void => {
      const run = scope(until, this.signal);
      if (!run.signal.aborted) job(run.signal);
    };
    this.#jobs.add(start);
    onAbort(until, () => this.#jobs.delete(start));
    start();
  }
}
