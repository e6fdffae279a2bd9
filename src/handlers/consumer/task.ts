import { type CloudEvent, isEvent } from "../../protocol/envelope.ts";
import type { AckOutcome, Delivery } from "../../protocol/groups.ts";
import { Lease } from "./lease.ts";

/** How a delivery is to end, if not with an ack. */
export interface Verdict {
  outcome: Exclude<AckOutcome, "ack" | "extend">;
  error?: unknown;
  delay?: number;
}

/** A delivery that a member holds. Its times are by the monotonic clock. */
export class Task {
  readonly delivery: Delivery<string>;
  readonly message: unknown;
  readonly since: number;
  readonly timeout: number;
  /** Replaced if the topic hands this member the event again before it has heard the outcome. */
  lease: Lease;
  /** Set while its handler runs. */
  abort: ((reason: Error) => void) | undefined;
  /** How long its handler took, once that has finished. */
  duration: number | undefined;
  verdict: Verdict | undefined;
  /** The events that are to commit with its ack. */
  lines: string[] | undefined;

  constructor(delivery: Delivery<string>, terms: { expiresIn: number; timeout: number }, now: number) {
    this.delivery = delivery;
    this.message = JSON.parse(delivery.event);
    this.since = now;
    this.timeout = delivery.timeout ?? terms.timeout;
    this.lease = new Lease(delivery.lease, terms.expiresIn);
  }

  get event(): CloudEvent | undefined {
    return isEvent(this.message) ? this.message : undefined;
  }
}
