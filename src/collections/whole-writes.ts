import type { LogEvent } from "../client/log-event.ts";
import type { Batch } from "../client/subscription/feed.ts";
import { isRecord } from "../protocol/json.ts";
import type { Offset } from "../protocol/offset.ts";
import { MAX_HELD_CHARS } from "./limits.ts";

function headersOf(event: LogEvent | undefined): Record<string, unknown> {
  return isRecord(event?.data) && isRecord(event.data.headers) ? event.data.headers : {};
}

/** Where the last write may begin: it is the messages with the last `txid`, and the controls of a reset around them. */
function startOfLastWrite(events: LogEvent[]): number {
  const { txid } = headersOf(events.findLast((event) => !headersOf(event).control));
  const isOfIt = (event: LogEvent): unknown => headersOf(event).control ?? (txid && headersOf(event).txid === txid);
  return events.findLastIndex((event) => !isOfIt(event)) + 1;
}

/** Pages end where they are full, which may be within a write. This holds such a beginning back until the rest comes. */
export class WholeWrites {
  #held: LogEvent[] = [];
  #heldChars = 0;

  /** The events that can be applied now, and the offset after them. `offset` is the one after those that have been. */
  take(received: LogEvent[], batch: Batch, offset: Offset): { events: LogEvent[]; next: Offset } {
    const events = this.#held.concat(received);
    const mayGoOn = !batch.upToDate || batch.pages.at(-1)?.more;
    const start = mayGoOn ? startOfLastWrite(events) : events.length;
    if (start > 0) this.#heldChars = 0;
    for (const { data } of start > 0 ? events.slice(start) : received) this.#heldChars += JSON.stringify(data).length;
    this.#held = this.#heldChars > MAX_HELD_CHARS ? [] : events.splice(start);
    if (this.#held.length > 0) return { events, next: events.at(-1)?.offset ?? offset };
    this.#heldChars = 0;
    return { events, next: batch.next };
  }
}
