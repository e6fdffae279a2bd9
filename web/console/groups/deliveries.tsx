import type { VNode } from "preact";
import type { DeliveryPage, DeliveryRecord } from "tidelog";
import { get } from "../api.ts";
import { EventDetail } from "../events/detail.tsx";
import { EventLink } from "../events/event-table.tsx";
import { span } from "../format.ts";
import type { GroupProps } from "../tab.ts";
import { anyOf, Filters } from "../ui/form.tsx";
import { Badge, Empty, Show } from "../ui/states.tsx";
import { type Column, Pages, Table, Time } from "../ui/table.tsx";
import { useLoad } from "../ui/use-load.ts";

const FIELDS = [
  { label: "Event id", name: "eventId" },
  {
    label: "Status",
    name: "status",
    options: anyOf(["acked", "failed", "expired", "exhausted", "rejected", "quarantined"]),
  },
];

const COLUMNS: Column<DeliveryRecord>[] = [
  ["Time", "time", ({ time }) => <Time at={time} />],
  ["Type", "name", ({ eventId, type, offset }) => <EventLink event={{ id: eventId, type }} offset={offset} />],
  ["Status", "text", ({ status }) => <Badge tone={status === "acked" ? "good" : "bad"}>{status}</Badge>],
  ["Attempt", "number", ({ attempt }) => attempt],
  ["Took", "number", ({ duration }) => span(duration)],
  ["Member", "text", ({ member }) => member],
  ["Error", "text", ({ error }) => error],
];

export function Deliveries({ topic, group, query }: GroupProps): VNode {
  const { eventId, status, after } = query;
  const load = (): Promise<DeliveryPage> => get([topic, "groups", group, "deliveries"], { eventId, status, after });
  const loaded = useLoad(load, [topic, group, eventId, status, after]);
  const empty = (
    <Empty title="No deliveries on record">
      A group keeps a record of each one if it has the setting <code>record: true</code>.
    </Empty>
  );
  const keyOf = ({ offset, attempt, time }: DeliveryRecord): string => `${offset} ${attempt} ${time}`;
  return (
    <>
      <Filters query={query} fields={FIELDS} />
      <Show loaded={loaded}>
        {({ deliveries, next }) => (
          <>
            <Table label="Deliveries" rows={deliveries} keyOf={keyOf} columns={COLUMNS} empty={empty} />
            <Pages after={after} next={next} />
          </>
        )}
      </Show>
      <EventDetail topic={topic} query={query} />
    </>
  );
}
