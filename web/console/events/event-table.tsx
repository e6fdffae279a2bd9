import type { VNode } from "preact";
import type { CloudEvent, Offset } from "tidelog";
import { preview } from "../json.ts";
import { linkHere } from "../route.ts";
import { type Column, Table, Time } from "../ui/table.tsx";
import type { LoggedEvent } from "./log.ts";

/** Opens the event's detail over this screen. */
export function EventLink({ event, offset }: { event: Pick<CloudEvent, "id" | "type">; offset?: Offset }): VNode {
  return <a href={linkHere({ event: event.id, offset })}>{event.type}</a>;
}

const previews = new WeakMap<CloudEvent, string>();

/** Remembered, since a live table is drawn again and again and an event may be large. */
export function dataOf(event: CloudEvent): string {
  if (!previews.has(event)) previews.set(event, preview(event.data_base64 ?? event.data));
  return previews.get(event) as string;
}

const COLUMNS: Column<LoggedEvent>[] = [
  ["Time", "time", ({ time }) => <Time at={time} />],
  ["Type", "name", (event) => <EventLink event={event} offset={event.offset} />],
  ["Key", "text", ({ partitionkey }) => partitionkey],
  ["Data", "code", dataOf],
];

export function EventTable({ events, empty }: { events: LoggedEvent[]; empty: VNode }): VNode {
  return <Table label="Events" rows={events} keyOf={({ offset }) => offset} columns={COLUMNS} empty={empty} isSteady />;
}
