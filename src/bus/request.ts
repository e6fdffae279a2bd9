import type { Event } from "../events/event.ts";
import { BUBBLES } from "../events/flags.ts";
import type { Host } from "../events/host.ts";
import { disposable, type Entry, Registry } from "../events/registry.ts";
import type { EventType, Off } from "../events/types.ts";
import { type Deadline, within } from "../handlers/deadline.ts";
import { checkFunction } from "../handlers/options.ts";
import { milliseconds } from "../protocol/duration.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { hostOf, type Target } from "./host.ts";
import { DEFAULT_REQUEST_MS } from "./limits.ts";
import { emitted } from "./message.ts";

/** The request types of `T`: those declared as a function from the payload to the result. */
export type RequestType<T> = {
  [Type in EventType<T>]: unknown extends T[Type] ? Type : T[Type] extends (data: never) => unknown ? Type : never;
}[EventType<T>];

/** The payload of a request, from its declaration. */
export type RequestData<Declared> = Declared extends () => unknown
  ? Parameters<Declared>[0]
  : Declared extends (data: infer Data) => unknown
    ? Data
    : unknown;

/** The result of a request, from its declaration. */
export type RequestResult<Declared> = Declared extends (data: never) => infer Result ? Awaited<Result> : unknown;

/** What follows the type in a call to `request` or `gather`. */
export type RequestArguments<Declared> =
  undefined extends RequestData<Declared>
    ? [data?: RequestData<Declared>, deadline?: Deadline]
    : [data: RequestData<Declared>, deadline?: Deadline];

/** Answers a request. The event's `signal` aborts when the asker stops waiting. */
export type Replier<Type extends string, Declared> = (
  event: Event<Type, RequestData<Declared>> & { readonly signal: AbortSignal },
) => RequestResult<Declared> | PromiseLike<RequestResult<Declared>>;

export interface ReplyOptions {
  /** Allows other shared repliers for the type. `gather` asks them all, and `request` the earliest. */
  shared?: boolean;
  signal?: AbortSignal;
}

/** The key of a type's one replier that is not shared. */
const SOLE = "sole";

/** Answers requests of one type, from `target` and its descendants. A second replier is a `conflict`. */
export function reply<T, Type extends RequestType<T>>(
  target: Target<T>,
  type: Type,
  replier: NoInfer<Replier<Type, T[Type]>>,
  { shared, signal }: ReplyOptions = {},
): Off {
  const host = hostOf(target);
  checkFunction(replier, "A replier");
  host.repliers ??= new Registry();
  if (shared ? host.repliers.find(type, false, SOLE) : host.repliers.route(type).bubble.length) {
    throw new TidelogError("conflict", `${quote(type)} has a replier: remove it, or make them all { shared: true }`);
  }
  return disposable(host.repliers.add(`${type}`, replier as () => unknown, { signal }, shared ? {} : SOLE));
}

/** The repliers of a type, nearest target first. */
function repliersOf(host: Host, type: string): Entry[] {
  return host.path.flatMap(({ repliers }) => repliers?.route(type).bubble ?? []);
}

function ask(
  host: Host,
  type: string,
  data: unknown,
  deadline: Deadline,
  pick: () => Entry | undefined,
): Promise<unknown> {
  const waiting = new AbortController();
  const event = Object.assign(emitted(type, data, BUBBLES), { target: host.target, signal: waiting.signal });
  const answer = (): unknown => {
    // Middleware may come back here after the asker has gone.
    waiting.signal.throwIfAborted();
    const call = pick()?.call;
    if (call) return call(event);
    throw new TidelogError("no_replier", `Nothing replies to ${quote(type)}: call reply() first`);
  };
  return within(
    { signal: deadline.signal, timeout: deadline.timeout ?? DEFAULT_REQUEST_MS },
    `The request ${quote(type)}`,
    () => (host.around ? host.around(event, answer) : answer()),
    (error) => waiting.abort(error),
  );
}

/**
 * Asks the nearest replier, and settles as it does. Rejects at once with `no_replier` if there is none, and with
 * `timeout` after 10 s unless told otherwise. It passes through the target's middleware; listeners do not hear it.
 */
export function request<T, Type extends RequestType<T>>(
  target: Target<T>,
  type: Type,
  ...rest: NoInfer<RequestArguments<T[Type]>>
): Promise<RequestResult<T[Type]>>;
export async function request(
  target: Target<unknown>,
  type: string,
  data?: unknown,
  deadline: Deadline = {},
): Promise<unknown> {
  const host = hostOf(target);
  return ask(host, type, data, deadline, () => repliersOf(host, type)[0]);
}

/**
 * Asks every replier at once, those of ancestors too, and gives each one's outcome as `Promise.allSettled` does. One
 * that is too slow is a `timeout` among the outcomes. With no replier the list is empty.
 */
export function gather<T, Type extends RequestType<T>>(
  target: Target<T>,
  type: Type,
  ...rest: NoInfer<RequestArguments<T[Type]>>
): Promise<PromiseSettledResult<RequestResult<T[Type]>>[]>;
export async function gather(
  target: Target<unknown>,
  type: string,
  data?: unknown,
  deadline: Deadline = {},
): Promise<unknown> {
  const host = hostOf(target);
  milliseconds(deadline.timeout ?? 0, "timeout");
  const askAll = (): Promise<unknown> =>
    Promise.allSettled(repliersOf(host, type).map((entry) => ask(host, type, data, deadline, () => entry)));
  return within({ signal: deadline.signal }, `The request ${quote(type)}`, askAll);
}
