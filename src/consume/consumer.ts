import type { TopicInternals } from "../client/internals.ts";
import { abortError, deferred, ignore, onAbort, scope } from "../client/waiting.ts";
import { EventTarget } from "../events/event-target.ts";
import { monotonicNow } from "../handlers/clock.ts";
import { Member } from "../handlers/consumer/member.ts";
import type { Plan } from "../handlers/consumer/options.ts";
import type { Task } from "../handlers/consumer/task.ts";
import { within } from "../handlers/deadline.ts";
import { sleep } from "../handlers/sleep.ts";
import { TidelogError } from "../protocol/errors.ts";
import {
  type AckResult,
  GROUPS_READY,
  type GroupFrame,
  type PullRequest,
  type PullResult,
} from "../protocol/groups.ts";
import { LONG_POLL_MS } from "../protocol/limits.ts";
import { randomId } from "../protocol/names.ts";
import type { Offset } from "../protocol/offset.ts";

/** The events of `consumer.lifecycle`. */
export interface ConsumerLifecycle {
  /** A delivery has failed here. The group retries the event, or makes it a dead letter. */
  failure: { error: unknown; offset: Offset; attempt: number };
  /** An event was handled here, but its lease had gone, so it is delivered again. */
  lost: { offset: Offset; attempt: number };
  /** Retention took events before the group had handled them. It carries on; `preventDefault()` closes this member. */
  gap: { missed: number; resume: Offset };
  /** The consumer has ended; with `error` if it was not asked to. */
  close: { error?: TidelogError };
}

/** One member of a group. It keeps trying while the server is away. */
export interface Consumer extends AsyncDisposable {
  /** Resolves when the group exists and has this member's settings. It rejects if the consumer ends before that. */
  readonly ready: Promise<void>;
  readonly lifecycle: EventTarget<ConsumerLifecycle>;
  /** Takes no more, lets running handlers finish, sends their acks, and gives back what had not started. */
  close(): Promise<void>;
}

/** A socket's pull is held at most this long before it is parked: less than the time after which a topic hibernates. */
const HOLD_MS = 5000;
/** The least time between pulls that bring nothing. */
const CALM_MS = 1000;
/** How long `close` waits for a server that does not take the last acks. */
const FAREWELL_MS = 10_000;

export function startConsumer<T extends object>(
  internals: TopicInternals<T>,
  plan: Plan,
  run: (tasks: Task[]) => Promise<void>,
  signal: AbortSignal | undefined,
): Consumer {
  const { session, name: topic } = internals;
  const { group } = plan;
  const lifecycle = new EventTarget<ConsumerLifecycle>();
  const life = scope(internals.signal);
  const pulling = scope(life.signal);
  const ready = deferred();
  /** For each pull that is under way, what ends its wait after an empty answer. */
  const pulls = new Set<AbortController>();
  const unanswered = new Set<string>();
  let wait = HOLD_MS;
  let closing: Promise<void> | undefined;
  let failure: TidelogError | undefined;

  const call = <Result>(frame: GroupFrame, until: AbortSignal, lines?: string[]): Promise<Result> =>
    internals.call<Result>(frame as never, lines, { signal: until });

  async function pull(request: PullRequest): Promise<PullResult<string>> {
    const until = pulling.signal;
    const id = randomId();
    const askedAt = monotonicNow();
    const heard = scope(until);
    pulls.add(heard);
    unanswered.add(id);
    const frame: GroupFrame & PullRequest = { op: "groups.pull", group, id, wait, park: true, ...request };
    let tries = 0;
    const send = (): Promise<PullResult<string>> => call({ ...frame, fresh: tries++ === 0 }, until);
    const result = await session.persist(until, send);
    unanswered.delete(id);
    if (result.gap) {
      if (!lifecycle.listenerCount("gap")) report(gapError(result.gap.missed));
      if (!lifecycle.emit("gap", result.gap)) void close();
    } else if (result.deliveries.length === 0) {
      wait = result.parked ? HOLD_MS : LONG_POLL_MS;
      await sleep(
        result.parked ? (result.retryAfter ?? Infinity) : Math.max(0, askedAt + CALM_MS - monotonicNow()),
        heard.signal,
      );
    }
    heard.abort();
    pulls.delete(heard);
    return result;
  }

  const gapError = (missed: number): TidelogError =>
    new TidelogError("gap", `Retention took ${missed} events of "${topic}" before the group "${group}" handled them`);

  const report = (error: TidelogError): unknown => session.status.fail({ error, topic });

  function broke(error: unknown): void {
    if (life.signal.aborted) return;
    failure = error as TidelogError;
    report(failure);
    life.abort(failure);
  }

  const member = new Member(
    plan,
    {
      pull,
      async ack(acks, lines) {
        let tries = 0;
        const result = await session.persist(life.signal, () => {
          tries++;
          return call<AckResult>({ op: "groups.ack", group, acks }, life.signal, lines);
        });
        return { ...result, tries };
      },
      failed: ({ delivery: { offset, attempt } }, error) => lifecycle.emit("failure", { error, offset, attempt }),
      lost: ({ delivery: { offset, attempt } }) => lifecycle.emit("lost", { offset, attempt }),
      broke,
    },
    run,
  );

  async function wrapUp(): Promise<void> {
    const finished = member.finish();
    pulling.abort();
    const left = Array.from(unanswered, (id) =>
      session.persist(life.signal, () => call({ op: "groups.leave", group, id }, life.signal)).catch(ignore),
    );
    await finished;
    await within({ timeout: FAREWELL_MS }, "Closing", () => Promise.all([...left, member.flush()])).catch(ignore);
    life.abort(new TidelogError("closed", "The consumer is closed"));
  }

  function close(): Promise<void> {
    closing ??= wrapUp();
    return closing;
  }

  function wake(): void {
    for (const heard of pulls) heard.abort();
  }

  internals.hold(
    { frame: (frame) => frame.op === GROUPS_READY && (frame.group ?? group) === group && wake(), drop: wake },
    life.signal,
  );
  session
    .persist(pulling.signal, () => call({ op: "groups.join", group, ...plan.join }, pulling.signal))
    .then(
      () => {
        ready.resolve();
        member.start();
      },
      (error) => closing ?? broke(error),
    );
  const stopListening = onAbort(signal, close);
  onAbort(life.signal, () => {
    const reason = abortError(life.signal);
    stopListening();
    member.halt(reason);
    ready.reject(reason);
    lifecycle.emit("close", { error: failure });
  });
  return { ready: ready.promise, lifecycle, close, [Symbol.asyncDispose]: close };
}
