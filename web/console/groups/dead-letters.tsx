import type { VNode } from "preact";
import type { DeadLetterPage, GroupDeadLetter } from "tidelog";
import type { ErrorCounts, SelectionResult } from "../answers.ts";
import { get, send } from "../api.ts";
import { EventDetail } from "../events/detail.tsx";
import { EventLink } from "../events/event-table.tsx";
import { counted, number, toTimestamp } from "../format.ts";
import { linkHere } from "../route.ts";
import type { GroupProps } from "../tab.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { ask, type Question } from "../ui/confirm.tsx";
import { Filters } from "../ui/form.tsx";
import { Empty, Show } from "../ui/states.tsx";
import { type Column, Pages, Table, Time } from "../ui/table.tsx";
import { useLoad } from "../ui/use-load.ts";

const COMMON_ERRORS = 5;
const DONE = { replay: "Replayed", discard: "Discarded" };
const FIELDS = [
  { label: "Error text", name: "error" },
  { label: "Type", name: "type", placeholder: "order.*" },
  { label: "Failed since", name: "since", type: "datetime-local" as const },
];

/** `count` is the group's own figure, which is polled: the list is fetched again when it changes. */
export function DeadLetters({ topic, group, query, count }: GroupProps & { count: number }): VNode {
  const path = [topic, "groups", group, "dead-letters"];
  const filter = { error: query.error || undefined, type: query.type || undefined, since: toTimestamp(query.since) };
  const isFiltered = Object.values(filter).some(Boolean);
  const load = (): Promise<[DeadLetterPage, ErrorCounts]> =>
    Promise.all([
      get<DeadLetterPage>(path, { ...filter, after: query.after }),
      get<ErrorCounts>([...path, "errors"], filter),
    ]);
  const loaded = useLoad(load, [path, filter, query.after], undefined, count);

  const settle = (verb: keyof typeof DONE, selection: object) => async (): Promise<string> => {
    let total = 0;
    let after: string | undefined;
    do {
      const result = await send<SelectionResult>("POST", [...path, verb], { ...selection, after });
      total += result.count;
      after = result.next;
    } while (after);
    return `${DONE[verb]} ${counted(total, "event")}.`;
  };
  const discarding = (amount: number): Question => ({
    title: `Discard ${counted(amount, "dead letter")}?`,
    text:
      amount === 1
        ? `${group} will never handle this event. This cannot be undone.`
        : `${group} will never handle these events, nor any that join them before you confirm. This cannot be undone.`,
    verb: "Discard",
  });
  const columns: Column<GroupDeadLetter>[] = [
    ["Last failure", "time", ({ lastFailure }) => <Time at={lastFailure} />],
    ["Type", "name", ({ event, offset }) => <EventLink event={event} offset={offset} />],
    ["Key", "text", ({ event }) => event.partitionkey],
    ["Error", "text", ({ error }) => error],
    ["Reason", "text", ({ reason }) => reason],
    ["Attempts", "number", ({ attempts }) => attempts],
    ["Member", "text", ({ member }) => member],
    [
      "Actions",
      "buttons",
      ({ id }) => (
        <>
          <ActionButton action={settle("replay", { ids: [id] })}>Replay</ActionButton>
          <ActionButton action={settle("discard", { ids: [id] })} confirm={discarding(1)}>
            Discard
          </ActionButton>
        </>
      ),
    ],
  ];
  const empty = isFiltered ? (
    <Empty title="No dead letters match">Clear the filters to see them all.</Empty>
  ) : (
    <Empty title="No dead letters">An event lands here after its last attempt, or when a handler rejects it.</Empty>
  );

  const [page, { errors = [] } = {}] = loaded.data ?? [];
  const total = page?.total ?? 0;
  const everything = isFiltered ? filter : { all: true };
  const replayAll = async (): Promise<string | undefined> => {
    const question = {
      title: `Replay ${counted(total, "dead letter")}?`,
      text: `They go to ${group} alone.`,
      verb: "Replay",
    };
    return (await ask(question)) ? settle("replay", everything)() : undefined;
  };
  return (
    <>
      {(count > 0 || isFiltered) && (
        <div class="toolbar">
          <Filters query={query} fields={FIELDS} />
          {total > 1 && (
            <div class="actions">
              <ActionButton action={replayAll}>{`Replay all ${number(total)}`}</ActionButton>
              <ActionButton
                action={settle("discard", everything)}
                confirm={discarding(total)}
              >{`Discard all ${number(total)}`}</ActionButton>
            </div>
          )}
        </div>
      )}
      {errors.length > 1 && (
        <ul class="chips" aria-label="Common errors">
          {errors.slice(0, COMMON_ERRORS).map(({ error, count: times }) => (
            <li key={error}>
              <a href={linkHere({ error, after: "" })}>
                <strong>{number(times)} ×</strong> {error}
              </a>
            </li>
          ))}
        </ul>
      )}
      <Show loaded={loaded}>
        {([{ deadLetters, next }]) => (
          <>
            <Table label="Dead letters" rows={deadLetters} keyOf={({ id }) => id} columns={columns} empty={empty} />
            <Pages after={query.after} next={next} />
            <EventDetail topic={topic} query={query} known={deadLetters} />
          </>
        )}
      </Show>
    </>
  );
}
