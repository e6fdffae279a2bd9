import { EventTarget } from "../events/event-target.ts";
import type { CloudEvent, Draft } from "../protocol/envelope.ts";
import type { TidelogError } from "../protocol/errors.ts";
import type { GapReason, Offset } from "../protocol/offset.ts";
import type { Logged } from "./log-event.ts";

/**
 * `"idle"`: nothing has needed the server yet. `"offline"`: it cannot be reached. `"denied"`: it can, and it
 * refuses the token. The client keeps trying in both.
 */
export type ConnectionState = "idle" | "connecting" | "online" | "offline" | "denied" | "closed";

/** What a platform may lack: `"storage"` that outlasts the page, or the locks and channels that join `"tabs"`. */
export type Feature = "storage" | "tabs";

/** An event that left the outbox without reaching the log. */
export interface RefusedEvent {
  id: string;
  topic: string;
  event: Draft;
  error: TidelogError;
  /** When it was set aside, in milliseconds since 1970. */
  at: number;
}

/** How far a subscription is with the history of types that were added to it. */
export interface BootstrapProgress {
  status: "pending" | "running" | "done" | "failed";
  /** Events that have been through the listeners. */
  handled: number;
  /** Events in all: an estimate until the last page has been fetched, and exact from then on. */
  total: number;
  error?: TidelogError;
}

/** The events of `subscription.lifecycle`. All but `state` bubble to `client.lifecycle`. */
export interface SubscriptionLifecycle {
  /** The state has changed, or the reason for it has. */
  state: { state: ConnectionState; error?: TidelogError };
  /** All that was in the topic has been handled: at the start, and again after each time it fell behind. */
  caughtup: { topic: string; offset: Offset };
  /** What follows `from` is not in the log. It carries on at `resume`; `preventDefault()` stops it instead. */
  gap: { topic: string; reason: GapReason; from: Offset; resume: Offset };
  /**
   * These events have been erased: drop what you keep of them. It may name some that were never delivered. `includes`
   * tells whether an event that a subscription or a read gave is one of them, on a partitioned topic too.
   */
  erased: { topic: string; offsets: Offset[]; includes(event: Logged): boolean };
  /** With `event`, a listener has failed for good: it is parked, unless `preventDefault()` stops the subscription. */
  error: { error: TidelogError; topic?: string; event?: CloudEvent; offset?: Offset };
  bootstrap: BootstrapProgress & { topic: string };
  /** The subscription has ended; with `error` if it was not asked to. */
  close: { topic: string; error?: TidelogError };
}

/** The events of `client.lifecycle`. */
export interface ClientLifecycle extends SubscriptionLifecycle {
  degraded: { feature: Feature; message: string };
  /** A store that had stopped answering is back. */
  restored: { feature: Feature };
  /** The number of unsent events has changed. */
  outbox: { pending: number };
  refused: RefusedEvent;
}

/** A client's connection state, worked out from what its sockets and requests meet. */
export class Status {
  readonly lifecycle: EventTarget<ClientLifecycle> = new EventTarget();
  readonly degraded: Set<Feature> = new Set();
  /** Subscriptions' targets, which hear of each change of state too. */
  readonly watchers: Set<(change: ClientLifecycle["state"]) => void> = new Set();
  state: ConnectionState = "idle";
  /** Why it is offline or denied. */
  declare error: TidelogError | undefined;
  /** Topics that are in use. */
  links = 0;
  /** While any is open, one failed request does not make the client offline. */
  openSockets = 0;

  reportState(state: ConnectionState, error?: TidelogError): void {
    const isNews = this.state !== state || (error && error.message !== this.error?.message);
    if (!isNews || this.state === "closed") return;
    if (this.openSockets && state !== "online" && state !== "closed") return;
    this.state = state;
    this.error = error;
    this.lifecycle.emit("state", { state, error });
    for (const follower of this.watchers) follower({ state, error });
  }

  degrade(feature: Feature, message: string): void {
    this.degraded.add(feature);
    // Later, so that a listener that is added just after `connect` hears it.
    queueMicrotask(() => this.lifecycle.emit("degraded", { feature, message }));
  }

  /** Whether anything listens for `type`, at a reader or at the client. */
  isHeard(type: "error" | "gap", at?: EventTarget<SubscriptionLifecycle>): boolean {
    return !!(at?.listenerCount(type) || this.lifecycle.listenerCount(type));
  }

  /** Emits `error`, and logs it if nobody listens, so that no failure is silent. `false` if it was prevented. */
  fail(data: ClientLifecycle["error"], at?: EventTarget<SubscriptionLifecycle>): boolean {
    if (!this.isHeard("error", at)) console.error(data.error);
    return at ? at.emit("error", data) : this.lifecycle.emit("error", data);
  }
}
