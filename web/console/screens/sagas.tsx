import type { VNode } from "preact";
import type { SagaInfo, SagaPage, SagaStatus } from "tidelog";
import { get, send } from "../api.ts";
import { EventDetail } from "../events/detail.tsx";
import { EventLink } from "../events/event-table.tsx";
import type { TabProps } from "../tab.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { ask } from "../ui/confirm.tsx";
import { anyOf, Filters } from "../ui/form.tsx";
import { Badge, Empty, Show, type Tone } from "../ui/states.tsx";
import { type Column, Pages, Table, Time } from "../ui/table.tsx";
import { POLL_MS, useLoad } from "../ui/use-load.ts";

const TONES: Record<SagaStatus, Tone> = {
  queued: "plain",
  running: "plain",
  waiting: "plain",
  completed: "good",
  compensating: "busy",
  compensated: "busy",
  failed: "bad",
};

const FIELDS = [
  { label: "Key", name: "key" },
  { label: "Status", name: "status", options: anyOf(Object.keys(TONES)) },
];

export function Sagas({ topic, query }: TabProps): VNode {
  const { key, status, after } = query;
  const loaded = useLoad(
    () => get<SagaPage>([topic, "sagas"], { key, status, after }),
    [topic, key, status, after],
    POLL_MS,
  );
  const restart = (info: SagaInfo) => async (): Promise<string | undefined> => {
    const text = "It was not wholly undone. All its steps run again, those that are still in effect too.";
    if (info.status === "failed" && !(await ask({ title: `Restart ${info.saga}?`, text, verb: "Restart" })))
      return undefined;
    await send("POST", [topic, "sagas", info.id, "restart"]);
    return `Restarted ${info.saga}.`;
  };
  const columns: Column<SagaInfo>[] = [
    ["Started", "time", ({ startedAt }) => <Time at={startedAt} />],
    ["Saga", "name", ({ saga, eventId, offset }) => <EventLink event={{ id: eventId, type: saga }} offset={offset} />],
    ["Key", "text", (info) => info.key],
    ["Status", "text", (info) => <Badge tone={TONES[info.status]}>{info.status}</Badge>],
    ["Last step", "text", ({ step }) => step],
    ["Error", "text", ({ error }) => error],
    ["Run", "number", ({ run }) => run],
    [
      "Actions",
      "buttons",
      (info) =>
        ["compensated", "failed"].includes(info.status) && <ActionButton action={restart(info)}>Restart</ActionButton>,
    ],
  ];
  const empty = (
    <Empty title={key || status ? "No sagas match" : "No sagas"}>
      A saga from <code>{"createWorker({ sagas })"}</code> is listed once an event of this topic has started it.
    </Empty>
  );
  return (
    <>
      <Filters query={query} fields={FIELDS} />
      <Show loaded={loaded}>
        {({ sagas, next }) => (
          <>
            <Table label="Sagas" rows={sagas} keyOf={({ id }) => id} columns={columns} empty={empty} />
            <Pages after={after} next={next} />
          </>
        )}
      </Show>
      <EventDetail topic={topic} query={query} />
    </>
  );
}
