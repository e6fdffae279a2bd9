import { DEFAULT_REQUEST_MS } from "../bus/limits.ts";
import type { RequestArguments, RequestData, RequestResult, RequestType } from "../bus/request.ts";
import { internalsOf, type TopicInternals } from "../client/internals.ts";
import type { Logged } from "../client/log-event.ts";
import type { Topic } from "../client/topic.ts";
import { ignore, scope } from "../client/waiting.ts";
import type { Event } from "../events/event.ts";
import { disposable } from "../events/registry.ts";
import type { Off } from "../events/types.ts";
import { type Deadline, within } from "../handlers/deadline.ts";
import { checkFunction } from "../handlers/options.ts";
import { type Duration, milliseconds } from "../protocol/duration.ts";
import { checkDraft } from "../protocol/envelope.ts";
import { messageOf, quote, TidelogError } from "../protocol/errors.ts";
import { checkJsonValue, exceedsBytes } from "../protocol/json.ts";
import { MAX_ATTRIBUTE_CHARS, MAX_EVENT_BYTES, MAX_REQUEST_MS } from "../protocol/limits.ts";
import type { LiveFrame } from "../protocol/live.ts";
import { randomId } from "../protocol/names.ts";
import { Claim, leaseOf } from "./claim.ts";

/** Answers a request. `attributes.authid` says who asks, and `signal` aborts when they stop waiting. */
export type RemoteReplier<Type extends string, Declared> = (
  event: Event<Type, RequestData<Declared>> & Omit<Logged, "offset"> & { readonly signal: AbortSignal },
) => RequestResult<Declared> | PromiseLike<RequestResult<Declared>>;

export interface RemoteReplyOptions {
  /** How long requests still come here if this page vanishes: from `"1s"` to `"10m"`. The default is `"30s"`. */
  lease?: Duration;
  signal?: AbortSignal;
}

type Request = Extract<LiveFrame, { op: "request" }>;

/**
 * Asks one of the topic's repliers, once, and settles as it does. Rejects at once with `no_replier` if there is none,
 * with `handler_failed` if it throws, and with `timeout` after 10 s unless told otherwise; 20 s is the most.
 */
export function requestRemote<T extends object, Type extends RequestType<T>>(
  topic: Topic<T>,
  type: Type,
  ...rest: NoInfer<RequestArguments<T[Type]>>
): Promise<RequestResult<T[Type]>>;
export async function requestRemote(
  topic: Topic,
  type: string,
  data?: unknown,
  deadline: Deadline = {},
): Promise<unknown> {
  const internals = internalsOf(topic);
  const timeout = Math.ceil(milliseconds(deadline.timeout ?? DEFAULT_REQUEST_MS, "timeout"));
  if (timeout < 1 || timeout > MAX_REQUEST_MS) {
    throw new TidelogError("invalid_argument", `timeout must be from 1 ms to "20s", not ${quote(deadline.timeout)}`);
  }
  const id = randomId();
  const waiting = new AbortController();
  const ask = async (): Promise<unknown> => {
    const { line } = await internals.toLine(type, data);
    const { answer } = await internals.call<{ answer: string }>({ op: "request.ask", id, timeout }, [line], waiting);
    return answer ? JSON.parse(answer) : undefined;
  };
  return within({ timeout, signal: deadline.signal }, `The request ${quote(type)}`, ask, (error) => {
    waiting.abort(error);
    if (error.code === "aborted") internals.call({ op: "request.withdraw", id }).catch(ignore);
  });
}

function toLines(result: unknown): string[] {
  checkJsonValue(result, "The answer");
  const line = JSON.stringify(result) ?? "";
  if (!exceedsBytes(line, MAX_EVENT_BYTES)) return [line];
  throw new TidelogError("too_large", `An answer may have ${MAX_EVENT_BYTES / 1024} KiB at most`);
}

async function serve(
  topic: TopicInternals<object>,
  { request, event, timeout }: Request,
  replier: (event: unknown) => unknown,
  run: AbortController,
): Promise<void> {
  const { signal } = run;
  const reply = async (): Promise<string[]> =>
    toLines(await replier(Object.assign(await topic.toEvent(event, ""), { signal })));
  const [error, lines] = await within({ timeout, signal }, "The request", reply, (reason) => run.abort(reason)).then(
    (answer) => [undefined, answer] as const,
    (thrown) => [messageOf(thrown).slice(0, MAX_ATTRIBUTE_CHARS)] as const,
  );
  if (!signal.aborted) await topic.call({ op: "request.answer", request, error }, lines);
}

/** Answers a topic's requests of one type. With several repliers, here or elsewhere, they take turns. */
export function replyRemote<T extends object, Type extends RequestType<T>>(
  topic: Topic<T>,
  type: Type,
  replier: NoInfer<RemoteReplier<Type, T[Type]>>,
  { lease, signal }: RemoteReplyOptions = {},
): Off & { /** Resolves once requests are coming here. */ readonly ready: Promise<void> } {
  checkFunction(replier, "A replier");
  checkDraft({ type });
  const internals = internalsOf(topic as unknown as Topic<object>);
  const ttl = leaseOf(lease);
  const life = scope(signal, internals.signal);
  const running = new Map<string, AbortController>();
  const claim: Claim = new Claim(internals, {
    op: "request.serve",
    ttl,
    signal: life.signal,
    members: { type },
    async frame(frame) {
      if (frame.op === "request.ended") running.get(frame.request)?.abort();
      if (frame.op !== "request" || frame.claim !== claim.id) return;
      const run = scope(life.signal);
      running.set(frame.request, run);
      // If the answer cannot be sent, the asker is told that the replier left, or times out.
      await serve(internals, frame, replier as (event: unknown) => unknown, run).catch(ignore);
      running.delete(frame.request);
      run.abort();
    },
  });
  const off: Off = disposable(() => life.abort());
  return Object.assign(off, { ready: claim.ready });
}
