import { type CloudEvent, isEvent } from "../../protocol/envelope.ts";
import type { AckOutcome, Delivery } from "../../protocol/groups.ts";

/** How a delivery is to end, if not with an ack. */
export interface Verdict {
  outcome: Exclude<AckOutcome, "ack" | "release" | "extend">;
  error?: unknown;
  delay?: number;
}

/** A delivery that a member holds. Its times are by the member's clock. */
export class Task {
  readonly delivery: Delivery<string>;
  readonly message: unknown;
  readonly since: number;
  readonly timeout: number;
  /** How long its lease lasts from each renewal. */
  readonly span: number;
  renewedAt: number;
  isRenewing = false;
  /** Set while its handler runs. */
  abort: ((reason: Error) => void) | undefined;
  verdict: Verdict | undefined;
  /** The events that are to commit with its ack. */
  lines: string[] | undefined;

  constructor(delivery: Delivery<string>, terms: { expiresIn: number; timeout: number }, now: number) {
    this.delivery = delivery;
    this.message = JSON.parse(delivery.event);
    this.since = this.renewedAt = now;
    this.timeout = delivery.timeout ?? terms.timeout;
    this.span = terms.expiresIn;
  }

  get event(): CloudEvent | undefined {
    return isEvent(this.message) ? this.message : undefined;
  }

  /** The member gives up a little before the topic does, as the topic's clock started first. */
  hasLapsed(now: number): boolean {
    return now - this.renewedAt > this.span * 0.95;
  }
}
