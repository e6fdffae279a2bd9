import type { VNode } from "preact";
import type { TopicList, TopicSummary } from "../answers.ts";
import { get } from "../api.ts";
import { bytes, counted, number } from "../format.ts";
import { DeadCount } from "../groups/group.tsx";
import { go, type Route, topicLink } from "../route.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { Field, Filters, Form } from "../ui/form.tsx";
import { Empty, Show } from "../ui/states.tsx";
import { type Column, Pages, Table } from "../ui/table.tsx";
import { POLL_MS, useLoad } from "../ui/use-load.ts";

const PAGE = 50;

const COLUMNS: Column<TopicSummary>[] = [
  ["Topic", "name", ({ name }) => <a href={topicLink(name)}>{name}</a>],
  ["Events", "number", ({ events }) => number(events)],
  ["Size", "number", (topic) => bytes(topic.bytes)],
  ["Rate", "number", ({ rate }) => `${number(rate)}/s`],
  ["Sockets", "number", ({ sockets }) => number(sockets)],
  ["Groups", "number", ({ groups }) => number(groups)],
  ["Lag", "number", ({ lag }) => number(lag)],
  ["Dead letters", "number", ({ deadLetters }) => <DeadCount count={deadLetters} />],
];

export function Topics({ query }: Pick<Route, "query">): VNode {
  const { prefix, after } = query;
  const loaded = useLoad(() => get<TopicList>([], { prefix, after, limit: PAGE }), [prefix, after], POLL_MS);
  const refresh = async (): Promise<string> => {
    await get([], { prefix, after, limit: PAGE, refresh: true });
    return "Each topic on this page has reported its figures.";
  };
  const empty = prefix ? (
    <Empty title="No topic's name starts with that">A topic can be opened by its whole name before it exists.</Empty>
  ) : (
    <Empty title="No topics yet">A topic begins with its first event. Open one by name, and publish to it.</Empty>
  );
  return (
    <>
      <div class="actions">
        <h1>Topics</h1>
        <span class="muted">{loaded.data && counted(loaded.data.total, "topic")}</span>
      </div>
      <div class="toolbar">
        <Filters query={query} fields={[{ label: "Name starts with", name: "prefix", type: "search" }]} />
        <Form verb="Open" submit={async ({ name = "" }) => void go(topicLink(name))} isInline>
          <Field label="Open a topic by name" name="name" required />
        </Form>
      </div>
      <Show loaded={loaded}>
        {({ topics, next }) => (
          <>
            <Table label="Topics" rows={topics} keyOf={({ name }) => name} columns={COLUMNS} empty={empty} />
            <div class="row">
              {topics.length > 0 && <ActionButton action={refresh}>Refresh figures</ActionButton>}
              <Pages after={after} next={next} />
            </div>
          </>
        )}
      </Show>
    </>
  );
}
