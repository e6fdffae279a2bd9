import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { Event } from "../events/event.ts";
import { BUBBLES } from "../events/flags.ts";
import type { Host } from "../events/host.ts";
import { report } from "../events/propagation.ts";
import type { EventType, Payload } from "../events/types.ts";
import { checkFunction } from "../handlers/options.ts";
import { messageOf, quote, TidelogError } from "../protocol/errors.ts";
import { hostOf, type Target } from "./host.ts";
import { type AnyMessage, emitted, type Message } from "./message.ts";

/** What a handler is given to take part in a unit of work. */
export interface Work<Transaction = undefined> {
  /** What the enclosing transaction passed to `run`. */
  readonly transaction: Transaction;
  /** Runs once every event is handled, in the order registered. If one fails, the whole unit rolls back. */
  onCommit(step: () => unknown): void;
  /** Runs if the unit fails from here on, latest first. */
  onRollback(step: (error: unknown) => unknown): void;
}

/** A Standard Schema, whose output replaces the payload, or a function that throws or gives `false` to refuse it. */
type Check<Data> = StandardSchemaV1<unknown, Data> | ((data: Data) => unknown);

type Handlers<T, Transaction> = {
  [Type in EventType<T>]?: (event: Event<Type, T[Type]>, work: Work<Transaction>) => unknown;
};

type ResultOf<H, Type> = Type extends keyof H
  ? H[Type] extends (...args: never) => infer Result
    ? Awaited<Result>
    : undefined
  : undefined;

export interface UnitOfWorkOptions<T, Transaction, H> {
  /** Encloses the handlers and commit steps. It must await `run`, and undo its own part if that rejects. */
  transaction?: (run: (transaction: Transaction) => Promise<void>) => unknown;
  validate?: { [Type in EventType<T>]?: Check<T[Type]> };
  /** An event whose type has no handler is still validated, and heard by listeners. */
  handlers: H & NoInfer<Record<Exclude<keyof H, EventType<T>>, never>>;
}

export interface UnitOfWork<T, H> {
  /** Commits all of the messages or none, and gives each handler's result. Listeners hear them only after the commit. */
  run<const Messages extends readonly Message<T>[]>(
    messages: Messages,
  ): Promise<{ -readonly [Index in keyof Messages]: ResultOf<H, (Messages[Index] & AnyMessage)["type"]> }>;
  /** A unit of one message, which must have a handler. Gives its result. */
  command<Type extends EventType<T> & keyof H>(type: Type, ...data: Payload<T[Type]>): Promise<ResultOf<H, Type>>;
}

type Handler = (event: Event, work: Work<unknown>) => unknown;

async function validated(check: Check<unknown> | undefined, { type, data }: Event, index: number): Promise<unknown> {
  try {
    if (!check) return data;
    if ("~standard" in check) {
      const result = await check["~standard"].validate(data);
      if (!result.issues) return result.value;
      const described = result.issues.map(({ path = [], message }) => {
        const keys = path.map((part) => String(typeof part === "object" ? part.key : part));
        return `${["data", ...keys].join(".")}: ${message}`;
      });
      throw new Error(described.join("; "), { cause: result.issues });
    }
    if ((await check(data)) === false) throw new Error("its check gave false");
    return data;
  } catch (cause) {
    const message = `${quote(type)} at index ${index} is not valid, so nothing was handled: ${messageOf(cause)}`;
    throw new TidelogError("schema_violation", message, { cause, details: { index } });
  }
}

/** Handles and commits, or undoes what was done and throws. A transaction may call `run` again after a conflict. */
async function perform(
  host: Host,
  events: Event[],
  handlers: Map<string, Handler>,
  enclose: (run: (transaction: unknown) => Promise<void>) => unknown,
): Promise<unknown[]> {
  const undo: [step: (error: unknown) => unknown, event: Event][] = [];
  const rollBack = async (error: unknown): Promise<void> => {
    for (const [step, event] of undo.splice(0).reverse()) {
      try {
        await step(error);
      } catch (failure) {
        report(host, failure, event);
      }
    }
  };
  const attempt = async (transaction: unknown): Promise<unknown[]> => {
    if (undo.length) await rollBack(new TidelogError("conflict", "The transaction started the unit of work again"));
    const commits: (() => unknown)[] = [];
    const results: unknown[] = [];
    for (const event of events) {
      const work: Work<unknown> = {
        transaction,
        onCommit: (step) => void commits.push(checkFunction(step, "A commit step")),
        onRollback: (step) => void undo.push([checkFunction(step, "A rollback step"), event]),
      };
      results.push(await handlers.get(event.type)?.(event, work));
    }
    for (const step of commits) await step();
    return results;
  };

  let latest: Promise<unknown[]> | undefined;
  try {
    await enclose(async (transaction) => {
      latest = attempt(transaction);
      await latest;
    });
    if (!latest) throw new TidelogError("invalid_argument", "transaction must call and await the function it is given");
    // A transaction that swallows the failure has still not committed the unit.
    return await latest;
  } catch (error) {
    await latest?.catch(() => {});
    await rollBack(error);
    throw error;
  }
}

/** All-or-nothing handling in front of `target`: validate every payload, handle each, then commit or roll back. */
export function unitOfWork<T, H extends Handlers<T, Transaction>, Transaction = undefined>(
  target: Target<T>,
  options: UnitOfWorkOptions<NoInfer<T>, Transaction, H>,
): UnitOfWork<T, H> {
  const host = hostOf(target);
  const handlers = new Map(Object.entries(options.handlers ?? {}) as [string, Handler][]);
  const checks = new Map(Object.entries(options.validate ?? {}) as [string, Check<unknown>][]);
  for (const [type, handler] of handlers) checkFunction(handler, `The handler for ${type}`);
  const enclose = checkFunction(options.transaction ?? ((run) => run(undefined as Transaction)), "transaction");

  const run = async (messages: readonly AnyMessage[]): Promise<unknown[]> => {
    if (!Array.isArray(messages)) throw new TidelogError("invalid_argument", "run takes an array of { type, data }");
    const events = messages.map((message) => emitted(message?.type, message?.data, BUBBLES));
    for (const [index, event] of events.entries()) {
      events[index] = emitted(event.type, await validated(checks.get(event.type), event, index), BUBBLES);
    }
    const results = await perform(host, events, handlers, enclose);
    for (const event of events) {
      try {
        host.target.dispatchEvent(event);
      } catch (error) {
        // Middleware threw, but the unit has committed and its caller must not be told otherwise.
        report(host, error, event);
      }
    }
    return results;
  };
  const command = async (type: string, data?: unknown): Promise<unknown> => {
    if (!handlers.has(type)) throw new TidelogError("no_replier", `The command ${quote(type)} has no handler`);
    return (await run([{ type, data }]))[0];
  };
  return { run, command } as unknown as UnitOfWork<T, H>;
}
