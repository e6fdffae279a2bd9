import { internalsOf, type TopicInternals } from "../client/internals.ts";
import type { Logged } from "../client/log-event.ts";
import type { EventOptions } from "../client/outgoing.ts";
import type { Topic } from "../client/topic.ts";
import { abortError, deferred, onAbort, scope } from "../client/waiting.ts";
import { EventTarget } from "../events/event-target.ts";
import { isThenable } from "../events/propagation.ts";
import type { AnyEvents, EventType } from "../events/types.ts";
import type { CloudEvent } from "../protocol/envelope.ts";
import type { TidelogError } from "../protocol/errors.ts";
import { MAX_CLAIM_MS } from "../protocol/limits.ts";
import type { LiveFrame } from "../protocol/live.ts";
import { randomId } from "../protocol/names.ts";
import { type AnyTopic, Claim, demandSockets, report } from "./claim.ts";
import { MAX_UNANSWERED_SIGNALS } from "./limits.ts";

export interface SignalsOptions {
  /** Hear what this object sends, too. */
  echo?: boolean;
  /** `false` only sends, and so needs no right to subscribe. */
  listen?: boolean;
  /** Closes it. */
  signal?: AbortSignal;
}

export type SendOptions = Pick<EventOptions, "key" | "subject" | "attributes">;

type Rest<Data> = undefined extends Data ? [data?: Data, options?: SendOptions] : [data: Data, options?: SendOptions];

/** A topic's events that are never stored. Each reaches those who listen at that moment at most once. */
export class Signals<T extends object = AnyEvents> extends EventTarget<T, Omit<Logged, "offset">> {
  /** Resolves once signals can be sent, and are coming in. */
  readonly ready: Promise<void>;
  readonly #topic: TopicInternals<object>;
  readonly #life: AbortController;
  readonly #id = randomId();
  #sent = 0;
  #unanswered = 0;
  #isOpen = false;

  /** @internal */
  constructor(topic: TopicInternals<object>, { echo, listen = true, signal: closing }: SignalsOptions) {
    super();
    this.#topic = topic;
    this.#life = scope(closing, topic.signal);
    const { signal } = this.#life;
    const opened = deferred();
    const setOpen = (isOpen: boolean) => (): void => {
      this.#isOpen = isOpen;
      if (isOpen) opened.resolve();
    };
    demandSockets(topic, "Sending signals");
    topic.hold({ open: setOpen(true), drop: setOpen(false) }, signal);
    onAbort(signal, () => opened.reject(abortError(signal)));
    const frame = (given: LiveFrame): void => {
      if (given.op !== "signals") return;
      for (const event of given.events) if (echo || !event.id.startsWith(this.#id)) void this.#hear(event);
    };
    this.ready = listen
      ? new Claim(topic, { op: "signals.listen", ttl: MAX_CLAIM_MS, signal, frame }).ready
      : opened.promise;
  }

  /**
   * Sends a signal if a socket is open and keeping up, and otherwise drops it: a late cursor is worse than none. It throws if the
   * event is not valid. What the server refuses is an `error` on `client.lifecycle`.
   */
  send<Type extends EventType<T>>(type: Type, ...rest: Rest<T[Type]>): void;
  send(type: string, data?: unknown, { key, subject, attributes }: SendOptions = {}): void {
    const prepared = this.#topic.toLine(type, data, {
      key,
      subject,
      attributes,
      id: `${this.#id}-${++this.#sent}`,
    });
    const post = async ({ line }: { line: string }): Promise<void> => {
      if (!this.#isOpen || this.#life.signal.aborted || this.#unanswered >= MAX_UNANSWERED_SIGNALS) return;
      this.#unanswered++;
      await this.#topic.call({ op: "signals.send" }, [line]).finally(() => this.#unanswered--);
    };
    (isThenable(prepared) ? Promise.resolve(prepared).then(post) : post(prepared)).catch((error: TidelogError) => {
      if (!/^(unavailable|timeout|closed)$/.test(error.code)) report(this.#topic, error);
    });
  }

  close(): void {
    this.#life.abort();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  async #hear(message: CloudEvent): Promise<void> {
    try {
      const event = await this.#topic.toEvent(message, "");
      if (!this.#life.signal.aborted) this.dispatchEvent(event as never);
    } catch (error) {
      report(this.#topic, error as TidelogError);
    }
  }
}

/** Sends and hears a topic's signals, such as cursors and typing. `T` is their types, which need not be the log's. */
export function signals<T extends object = AnyEvents>(topic: AnyTopic, options: SignalsOptions = {}): Signals<T> {
  return new Signals(internalsOf(topic as Topic<object>), options);
}
