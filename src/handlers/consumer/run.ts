// One call of a handler, on one event or a batch.

import { isThenable } from "../../events/propagation.ts";
import type { EventOptions } from "../../protocol/draft.ts";
import { type Duration, milliseconds } from "../../protocol/duration.ts";
import { TidelogError } from "../../protocol/errors.ts";
import { exceedsBytes } from "../../protocol/json.ts";
import { checkName } from "../../protocol/names.ts";
import type { Offset } from "../../protocol/offset.ts";
import { within } from "../deadline.ts";
import { composeMiddleware, type Middleware } from "../middleware.ts";
import { checkFunction } from "../options.ts";
import type { CausedOptions, HandlerContext } from "./context.ts";
import { MAX_STAGED_BYTES, MAX_STAGED_EVENTS } from "./limits.ts";
import type { Task } from "./task.ts";

/** How a page, or the Worker, handles events. */
export interface Setup {
  topic: string;
  group: string;
  isBatch: boolean;
  handler: unknown;
  middleware: readonly Middleware<never>[] | undefined;
  /** Further members of the handler's context. */
  extras?: object;
  toEvent(message: unknown, offset: Offset, text: string): unknown;
  toLine(type: string, data: unknown, options: EventOptions): string | PromiseLike<string>;
}

/** What the contexts of one call share. The signal is made only if it is asked for, as it costs more than the rest. */
class Call {
  isOver = false;
  #controller: AbortController | undefined;
  #reason: Error | undefined;

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#reason) this.#controller.abort(this.#reason);
    return this.#controller.signal;
  }

  readonly abort = (reason: Error): void => {
    this.#reason ??= reason;
    this.#controller?.abort(reason);
  };
}

class Context implements HandlerContext {
  readonly attempt: number;
  readonly staged: (string | PromiseLike<string>)[] = [];
  readonly #task: Task;
  readonly #call: Call;
  readonly #setup: Setup;

  constructor(task: Task, call: Call, setup: Setup) {
    this.attempt = task.delivery.attempt;
    this.#task = task;
    this.#call = call;
    this.#setup = setup;
    task.verdict = undefined;
    Object.assign(this, setup.extras);
  }

  get signal(): AbortSignal {
    return this.#call.signal;
  }

  readonly caused = ({ idFromCause, ...options }: CausedOptions = {}): EventOptions => {
    const { event, delivery } = this.#task;
    const { topic, group } = this.#setup;
    const causationid = event?.id ?? delivery.offset;
    const attributes = { correlationid: event?.correlationid ?? causationid, causationid, ...options.attributes };
    if (idFromCause === undefined) return { ...options, attributes };
    if (options.id !== undefined) throw new TidelogError("invalid_argument", "Give id or idFromCause, not both");
    // An offset, unlike an id, names one event whoever published it.
    const id = [topic, group, delivery.offset, checkName(idFromCause, "idFromCause")].join("|");
    return { ...options, id, attributes };
  };

  readonly publish = (type: string, data?: unknown, options?: CausedOptions): void => {
    if (this.#call.isOver)
      throw new TidelogError("closed", "The handler has ended: await all its work before it returns");
    const line = this.#setup.toLine(type, data, this.caused(options));
    if (isThenable(line)) line.then(undefined, () => {});
    this.staged.push(line);
  };

  readonly retry = (delay: Duration = 0): void => {
    this.#task.verdict = { outcome: "retry", delay: Math.min(milliseconds(delay, "delay"), Number.MAX_SAFE_INTEGER) };
  };

  readonly reject = (error?: unknown): void => {
    this.#task.verdict = { outcome: "reject", error };
  };

  readonly fail = (error: unknown): void => {
    this.#task.verdict = { outcome: "fail", error };
  };
}

async function linesOf({ staged }: Context): Promise<string[]> {
  const lines = await Promise.all(staged);
  if (lines.length <= MAX_STAGED_EVENTS && !exceedsBytes(lines.join("\n"), MAX_STAGED_BYTES)) return lines;
  const message = `A handler may publish ${MAX_STAGED_EVENTS} events and ${MAX_STAGED_BYTES / 1024} KiB with one ack: use topic.publish with caused() for more`;
  throw new TidelogError("too_large", message);
}

/** Returns what runs the handler on some tasks and leaves each with its verdict, or its lines. That never rejects. */
export function runnerFor(setup: Setup): (tasks: Task[]) => Promise<void> {
  const handler = checkFunction(setup.handler, "A handler") as (given: unknown, context: object) => unknown;
  const around = composeMiddleware((setup.middleware ?? []) as readonly Middleware[]);

  function batchContext(tasks: Task[], contexts: Context[], call: Call): object {
    const byOffset = new Map(tasks.map(({ delivery }, at) => [delivery.offset, contexts[at]]));
    const of = (event?: { offset: string }): Context => {
      const context = byOffset.get(event?.offset as string);
      if (context) return context;
      throw new TidelogError("invalid_argument", "of() takes one of the events of this batch");
    };
    return { ...setup.extras, of, signal: call.signal };
  }

  return async (given) => {
    const call = new Call();
    const tasks: Task[] = [];
    const events: unknown[] = [];
    for (const task of given) task.abort = call.abort;
    for (const task of given) {
      try {
        const event = setup.toEvent(task.message, task.delivery.offset, task.delivery.event);
        events.push(isThenable(event) ? await event : event);
        tasks.push(task);
      } catch (error) {
        // An event that its schema refuses will be no better next time.
        task.verdict = { outcome: error instanceof TidelogError && !error.retryable ? "reject" : "fail", error };
      }
    }
    if (tasks.length === 0) return;
    const input = setup.isBatch ? events : events[0];
    let contexts: Context[] = [];
    try {
      const result = around(input, () => {
        // Middleware may run the handler again, and only the last run counts.
        contexts = tasks.map((task) => new Context(task, call, setup));
        return handler(input, setup.isBatch ? batchContext(tasks, contexts, call) : (contexts[0] as Context));
      });
      if (isThenable(result)) {
        const timeout = Math.max(...tasks.map((task) => task.timeout));
        await within({ timeout }, "The handler", () => result, call.abort);
      }
    } catch (error) {
      for (const task of tasks) task.verdict ??= { outcome: "fail", error };
    }
    call.isOver = true;
    for (const [at, context] of contexts.entries()) {
      const task = tasks[at] as Task;
      if (task.verdict || context.staged.length === 0) continue;
      try {
        task.lines = await linesOf(context);
      } catch (error) {
        task.verdict = { outcome: "fail", error };
      }
    }
  };
}
