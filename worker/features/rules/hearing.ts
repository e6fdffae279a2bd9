import { isThenable } from "../../../src/events/propagation.ts";
import { within } from "../../../src/handlers/deadline.ts";
import type { Duration } from "../../../src/protocol/duration.ts";
import { messageOf, quote, TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_ATTRIBUTE_CHARS, RULE_TIMEOUT_MS } from "../../../src/protocol/limits.ts";
import type { Right } from "../../../src/protocol/token.ts";
import type { Caller, TidelogEnv } from "../../kernel/index.ts";
import type { Matched } from "./declaration.ts";
import type { RuleContext } from "./options.ts";

/** One call of a rule's hook: what the hook is told, and what it decides. */
export class Hearing implements RuleContext {
  readonly topic: string;
  readonly params: Record<string, string>;
  readonly subject: string;
  readonly claims: Record<string, unknown> | undefined;
  readonly rights: readonly Right[];
  readonly env: TidelogEnv;
  readonly #timeout: Duration;
  #aborter: AbortController | undefined;
  #rejection: TidelogError | undefined;

  constructor({ rule, topic, params }: Matched, env: TidelogEnv, { subject, claims, rights }: Caller) {
    this.topic = topic;
    this.params = params;
    this.subject = subject;
    this.claims = claims;
    this.rights = rights;
    this.env = env;
    this.#timeout = rule.timeout ?? RULE_TIMEOUT_MS;
  }

  get signal(): AbortSignal {
    this.#aborter ??= new AbortController();
    return this.#aborter.signal;
  }

  /** It stands even if the hook catches what is thrown. */
  readonly reject = (reason: string): never => {
    this.#rejection ??= new TidelogError("rejected", messageOf(reason).slice(0, MAX_ATTRIBUTE_CHARS).toWellFormed());
    throw this.#rejection;
  };

  /** Calls the app's hook, and throws a `TidelogError` unless it accepts. */
  ask(hook: () => unknown): void | Promise<void> {
    const decide = (result: unknown): void => {
      if (this.#rejection || result === false) this.reject(`The rule of ${quote(this.topic)} refused this`);
    };
    const fail = (error: unknown): never => {
      if (this.#rejection) throw this.#rejection;
      throw isRetryableError(error) ? error : this.failure("threw", error);
    };
    let result: unknown;
    try {
      result = hook();
    } catch (error) {
      fail(error);
    }
    return isThenable(result) ? Promise.resolve(result).then(decide, fail) : decide(result);
  }

  /** The same for a hook that cannot be waited for. `name` is the hook's, and `what` is what it checks. */
  askNow(name: string, what: string, hook: () => unknown): void {
    const pending = this.ask(hook);
    if (!pending) return;
    pending.catch(() => {});
    throw this.failure(`cannot check ${what}`, `${name} must not be async`);
  }

  /** A rule that hangs refuses the event for good, or its sender would wait behind it for ever. */
  async inTime(work: Promise<void>): Promise<void> {
    let isLate = false;
    try {
      await within(
        { timeout: this.#timeout },
        "The rule",
        () => work,
        (error) => {
          isLate = true;
          this.#aborter?.abort(error);
        },
      );
    } catch (error) {
      throw isLate ? this.failure("took too long", error) : error;
    }
  }

  /** The cause goes to the Worker's log, and not to the sender. */
  failure(how: string, cause: unknown): TidelogError {
    const message = `The rule of ${quote(this.topic)} ${how}`;
    console.error(`${message}:`, cause);
    return new TidelogError("handler_failed", `${message}; the Worker's log has the cause`, { cause });
  }
}

function isRetryableError(error: unknown): boolean {
  return error instanceof TidelogError && error.retryable;
}
