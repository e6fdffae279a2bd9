import { TidelogError } from "../protocol/errors.ts";

export function ignore(): void {}

/** Calls `then` once `signal` has aborted, at once if it has. Returns what calls that off. */
export function onAbort(signal: AbortSignal | undefined, then: () => void): () => void {
  if (signal?.aborted) then();
  else signal?.addEventListener("abort", then, { once: true });
  return () => signal?.removeEventListener("abort", then);
}

/** A controller that aborts with any of `signals`. Abort it when done, so that they let go of it. */
export function scope(...signals: (AbortSignal | undefined)[]): AbortController {
  const controller = new AbortController();
  for (const signal of signals) {
    const off = onAbort(signal, () => controller.abort(signal?.reason));
    onAbort(controller.signal, off);
  }
  return controller;
}

/** What to throw once `signal` has aborted: its reason if that is ours, such as `closed`. */
export function abortError({ reason }: AbortSignal): TidelogError {
  return reason instanceof TidelogError
    ? reason
    : new TidelogError("aborted", "The call was aborted", { cause: reason });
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

/** Wakes loops that wait for a condition, so that they check it again. */
export class Notifier {
  #next: Promise<void> | undefined;
  #resolve = ignore;

  wait(): Promise<void> {
    this.#next ??= new Promise((resolve) => {
      this.#resolve = resolve;
    });
    return this.#next;
  }

  notify(): void {
    this.#next = undefined;
    this.#resolve();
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

  /** Starts `job` for each period in which the condition holds, with a signal that ends with that period or `until`. */
  whileTrue(until: AbortSignal, job: (signal: AbortSignal) => void): void {
    const start = (): void => {
      const { signal } = scope(until, this.signal);
      if (!signal.aborted) job(signal);
    };
    this.#jobs.add(start);
    onAbort(until, () => this.#jobs.delete(start));
    start();
  }
}
