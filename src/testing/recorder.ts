import { hostOf, type Target } from "../bus/host.ts";
import { Notifier } from "../client/waiting.ts";
import type { Event } from "../events/event.ts";
import { matchesAny } from "../events/pattern.ts";
import { disposable } from "../events/registry.ts";
import type { EventOf, EventPattern, EventType, Selector } from "../events/types.ts";
import { within } from "../handlers/deadline.ts";
import { checkCount } from "../handlers/options.ts";
import type { Duration } from "../protocol/duration.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { RECORDED_EVENTS, WAIT_MS } from "./limits.ts";

export interface RecordOptions {
  /** How long `waitFor` waits. The default is 10 s. */
  timeout?: Duration;
  /** Past this many events (100,000) it stops, and a `waitFor` that they do not satisfy fails with `buffer_full`. */
  limit?: number;
}

export interface WaitOptions<E> {
  /** Only events that pass this count. What it throws, such as a failed assertion, fails the wait. */
  filter?: (event: E) => unknown;
  timeout?: Duration;
  signal?: AbortSignal;
}

/** The events that a target has heard. */
export interface Recorder<T, Extra = unknown> extends Disposable {
  /** Oldest first, as they are now. */
  readonly events: EventOf<T, EventType<T>, Extra>[];
  readonly types: EventType<T>[];
  /** Those that match a type, a pattern or several. */
  of<const P extends EventPattern<T>>(types: Selector<T, P>): EventOf<T, P, Extra>[];
  /** The first `count` events that match, whether they came before the call or come after it. */
  waitFor<const P extends EventPattern<T>>(
    types: Selector<T, P>,
    options: WaitOptions<EventOf<T, P, Extra>> & { count: number },
  ): Promise<EventOf<T, P, Extra>[]>;
  /** The first event that matches, whether it came before the call or comes after it. */
  waitFor<const P extends EventPattern<T>>(
    types: Selector<T, P>,
    options?: WaitOptions<EventOf<T, P, Extra>>,
  ): Promise<EventOf<T, P, Extra>>;
  /** Forgets what it has heard. A wait that is under way keeps what it has counted. */
  clear(): void;
  /** Stops listening. The events can still be read, and a wait that they do not satisfy fails at once. */
  close(): void;
}

const TYPES_IN_A_MESSAGE = 10;

function matcher(types: string | readonly string[]): (event: Event) => boolean {
  const patterns = [types].flat();
  if (patterns.length === 0 || patterns.some((pattern) => typeof pattern !== "string")) {
    throw new TidelogError("invalid_argument", `Expected an event type, a pattern or a list, not ${quote(types)}`);
  }
  return ({ type }) => matchesAny(patterns, type);
}

function summarise(events: readonly Event[]): string {
  const byType = [...Map.groupBy(events, ({ type }) => type)];
  const shown = byType.slice(0, TYPES_IN_A_MESSAGE).map(([type, all]) => `${all.length} of ${quote(type)}`);
  if (byType.length > shown.length) shown.push(`${byType.length - shown.length} more types`);
  return shown.join(", ") || "nothing";
}

/** Records the events of a target, a subscription or a `lifecycle`, and those that pass through it from children. */
export function record<T, Extra>(target: Target<T, Extra>, options: RecordOptions = {}): Recorder<T, Extra> {
  const limit = checkCount(options.limit ?? RECORDED_EVENTS, "limit");
  const changed = new Notifier();
  /** What each wait has still to look at. */
  const inboxes = new Set<Event[]>();
  let events: Event[] = [];
  let ended: ["closed" | "buffer_full", string] | undefined;

  function end(...why: NonNullable<typeof ended>): void {
    ended ??= why;
    off();
    changed.notify();
  }

  function hear(event: Event): void {
    if (events.length >= limit) {
      end("buffer_full", `The recorder was full at ${limit} events`);
      return;
    }
    events.push(event);
    for (const inbox of inboxes) inbox.push(event);
    changed.notify();
  }

  async function waitFor(types: string, wait: WaitOptions<Event> & { count?: number } = {}): Promise<Event | Event[]> {
    const { filter = () => true, timeout = options.timeout ?? WAIT_MS, signal } = wait;
    const count = checkCount(wait.count ?? 1, "count");
    const matches = matcher(types);
    const found: Event[] = [];
    const inbox = [...events];
    const explain = (why: string): string => {
      const wanted = `${count} of ${[types].flat().map(quote).join(" or ")}${wait.filter ? " that pass the filter" : ""}`;
      return `${why}: wanted ${wanted}, found ${found.length}. Recorded: ${summarise(events)}`;
    };
    const collect = async (): Promise<void> => {
      while (inboxes.has(inbox)) {
        for (const event of inbox.splice(0)) if (matches(event) && filter(event) && found.push(event) === count) return;
        if (ended) throw new TidelogError(ended[0], explain(ended[1]));
        await changed.wait();
      }
    };
    inboxes.add(inbox);
    try {
      await within({ timeout, signal }, "waitFor", collect, (error) => {
        error.message = explain(error.message);
      });
    } finally {
      inboxes.delete(inbox);
    }
    return wait.count === undefined ? (found[0] as Event) : found;
  }

  // Capturing, it hears an event even if a listener stops it or it does not bubble.
  const off = hostOf(target).on("**", hear, { capture: true });
  const close = (): void => end("closed", "The recorder was closed");
  return disposable(close, {
    get events() {
      return [...events];
    },
    get types() {
      return events.map(({ type }) => type);
    },
    of: (types: string) => events.filter(matcher(types)),
    waitFor,
    clear() {
      events = [];
    },
    close,
  }) as unknown as Recorder<T, Extra>;
}
