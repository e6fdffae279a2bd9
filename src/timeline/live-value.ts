import type { TopicContext } from "../client/context.ts";
import type { SubscriptionLifecycle } from "../client/lifecycle.ts";
import { isTokenFault } from "../client/link/tokens.ts";
import { abortError, checkSignal, deferred, onAbort, scope } from "../client/waiting.ts";
import { EventTarget, type Off } from "../events/index.ts";
import { isRetryable } from "../handlers/with-retry.ts";
import { TidelogError } from "../protocol/errors.ts";

/** A value that follows a topic until it is closed, in the shape that a projection has. */
export abstract class LiveValue<State> {
  /** Its events bubble to `client.lifecycle`. */
  readonly lifecycle: EventTarget<SubscriptionLifecycle>;
  /** Resolves when it has the server's answer for the first time. Rejects if it fails or is closed before. */
  readonly ready: Promise<void>;
  readonly #topic: TopicContext;
  readonly #life: AbortController;
  readonly #changes = new EventTarget<{ change: undefined }>();
  readonly #ready = deferred();
  #hasWorked = false;
  #error: TidelogError | undefined;

  /** @internal */
  constructor(topic: TopicContext, signal: AbortSignal | undefined) {
    const { session } = topic;
    checkSignal(session.signal);
    this.#topic = topic;
    this.#life = scope(session.signal, signal);
    this.lifecycle = new EventTarget({ parent: session.status.lifecycle });
    this.ready = this.#ready.promise;
    onAbort(this.signal, () => {
      this.#ready.reject(abortError(this.signal));
      if (this.#error) this.changed();
      this.#changes.clear();
      this.lifecycle.emit("close", { topic: topic.name, error: this.#error });
    });
  }

  abstract get state(): State;

  /** Why it has stopped following the topic. An outage is no error: it carries on afterwards. */
  get error(): TidelogError | undefined {
    return this.#error;
  }

  /**
   * Calls `listener` now, and after each change. It needs no `this`, so it serves as a Svelte store and as the first
   * argument of `useSyncExternalStore`.
   */
  readonly subscribe = (listener: (state: State) => void): Off => {
    listener(this.state);
    return this.#changes.on("change", () => listener(this.state));
  };

  /** Stops following the topic. The state stays as it is. */
  async close(): Promise<void> {
    this.#life.abort(new TidelogError("closed", "It has been closed"));
  }

  /** @internal */
  protected get signal(): AbortSignal {
    return this.#life.signal;
  }

  /** @internal */
  protected changed(): void {
    this.#changes.emit("change");
  }

  /** @internal */
  protected caughtUp(): void {
    this.#hasWorked = true;
    this.#ready.resolve();
  }

  /** @internal Once it has worked, a token that is refused is a sign-in that has lapsed, and the next token may do. */
  protected persist<Result>(signal: AbortSignal, task: () => Promise<Result>): Promise<Result> {
    const { session } = this.#topic;
    const lapsed = (error: TidelogError): boolean =>
      this.#hasWorked && session.tokenSource.renewable && isTokenFault(error);
    return session.persist(signal, task, (error) => isRetryable(error) || lapsed(error as TidelogError));
  }

  /** @internal */
  protected fail(error: TidelogError): void {
    if (this.signal.aborted) return;
    this.#error = error;
    this.#topic.session.status.fail({ error, topic: this.#topic.name }, this.lifecycle);
    this.#life.abort(error);
  }
}
