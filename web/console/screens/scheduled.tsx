import type { VNode } from "preact";
import type { ScheduledEvent, ScheduledPage } from "tidelog";
import type { CancelResult } from "../answers.ts";
import { get, send } from "../api.ts";
import { EventDetail } from "../events/detail.tsx";
import { dataOf, EventLink } from "../events/event-table.tsx";
import { topicLink } from "../route.ts";
import type { TabProps } from "../tab.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { Filters } from "../ui/form.tsx";
import { Empty, Show } from "../ui/states.tsx";
import { type Column, Pages, Table, Time } from "../ui/table.tsx";
import { POLL_MS, useLoad } from "../ui/use-load.ts";

const FIELDS = [
  { label: "Type", name: "type", placeholder: "order.*" },
  { label: "Key", name: "key" },
];

export function Scheduled({ topic, query }: TabProps): VNode {
  const { type, key, after } = query;
  const loaded = useLoad(
    () => get<ScheduledPage>([topic, "scheduled"], { type, key, after }),
    [topic, type, key, after],
    POLL_MS,
  );
  const cancel = ({ id, event }: ScheduledEvent): VNode => {
    const action = async (): Promise<string> => {
      const { cancelled } = await send<CancelResult>("DELETE", [topic, "scheduled"], undefined, { id });
      if (!cancelled) throw new Error("It was no longer waiting: it has been published or cancelled already.");
      return `Cancelled ${event.type}.`;
    };
    const text = `It will never be published, nor will any other that waits here with the id ${id}.`;
    const confirm = { title: `Cancel ${event.type}?`, text, verb: "Cancel event" };
    return (
      <ActionButton action={action} confirm={confirm}>
        Cancel
      </ActionButton>
    );
  };
  const columns: Column<ScheduledEvent>[] = [
    ["Due", "time", ({ deliverAt }) => <Time at={deliverAt} />],
    ["Type", "name", ({ event }) => <EventLink event={event} />],
    ["Key", "text", ({ event }) => event.partitionkey],
    ["Data", "code", ({ event }) => dataOf(event)],
    ["Actions", "buttons", cancel],
  ];
  const empty = (
    <Empty title={type || key ? "No scheduled events match" : "Nothing is scheduled"}>
      <a href={topicLink(topic, ["publish"])}>Publish</a> an event with a time to deliver it at, and it waits here.
    </Empty>
  );
  const keyOf = ({ id, event }: ScheduledEvent): string => JSON.stringify([id, event.source, event.authid]);
  return (
    <>
      <Filters query={query} fields={FIELDS} />
      <Show loaded={loaded}>
        {({ scheduled, next }) => (
          <>
            <Table label="Scheduled events" rows={scheduled} keyOf={keyOf} columns={columns} empty={empty} />
            <Pages after={after} next={next} />
            <EventDetail topic={topic} query={query} known={scheduled} />
          </>
        )}
      </Show>
    </>
  );
}
