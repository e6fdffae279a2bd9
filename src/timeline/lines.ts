// The events that a timeline holds, in one form whether they came by a read backward, live or from the store.

import type { TopicContext } from "../client/context.ts";
import { eventAt, type LogEvent } from "../client/log-event.ts";
import type { TidelogError } from "../protocol/errors.ts";
import type { BackPage } from "../protocol/frames.ts";
import { naming, type Offset } from "../protocol/offset.ts";

/** An event as the log has it, with an offset that says which partition it is in. */
export type Placed = BackPage["events"][number];

export interface Line {
  placed: Placed;
  /** Its place in its own partition alone, as the news of an erasure gives it. */
  slot: Offset;
  /** As the schema has shaped it. */
  event: LogEvent;
  /** The length of its JSON. */
  chars: number;
}

export function charsOf(lines: readonly Line[]): number {
  return lines.reduce((sum, { chars }) => sum + chars, 0);
}

/** An event from a read forward or the live tail, as a read backward would give it. */
export function place(event: LogEvent): Placed {
  const { attributes, offset: cursor, slot } = event;
  const offset = slot === cursor ? cursor : naming(cursor, slot.split(".").findIndex(Boolean));
  return { ...attributes, offset };
}

/** Takes events through the schema. One that it refuses is reported and left out, so that it spoils no screen. */
export async function linesOf(
  { schema }: TopicContext,
  events: readonly Placed[],
  report: (error: TidelogError) => void,
): Promise<Line[]> {
  const lines: Line[] = [];
  for (const placed of events) {
    const event = eventAt(placed);
    try {
      const chars = JSON.stringify(placed).length;
      lines.push({ placed, slot: event.slot, chars, event: await event.through(schema) });
    } catch (cause) {
      report(event.blame("The schema", cause));
    }
  }
  return lines;
}
