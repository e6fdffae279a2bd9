import type { VNode } from "preact";
import type { SearchPage } from "tidelog";
import { get } from "../api.ts";
import { EventDetail } from "../events/detail.tsx";
import { EventTable } from "../events/event-table.tsx";
import type { LoggedEvent } from "../events/log.ts";
import { counted } from "../format.ts";
import { linkHere, topicLink } from "../route.ts";
import type { TabProps } from "../tab.ts";
import { Filters } from "../ui/form.tsx";
import { Badge, Empty, Show } from "../ui/states.tsx";
import { useLoad } from "../ui/use-load.ts";

const PAGE = 50;

function Results({ topic, query, fields }: TabProps & { fields: string[] }): VNode {
  const { q, type, key, sort } = query;
  const skip = Number(query.skip) || 0;
  const asked = { q, type, key, sort, skip, limit: PAGE };
  const loaded = useLoad(() => get<SearchPage<LoggedEvent>>([topic, "search"], asked), [topic, asked]);
  const orders: [string, string][] = [
    ["", "Best match"],
    ["newest", "Newest"],
    ["oldest", "Oldest"],
  ];
  for (const field of fields)
    orders.push([`data.${field}`, `${field}, rising`], [`-data.${field}`, `${field}, falling`]);
  const empty = <Empty title="Nothing matches">Each word must start a word in {fields.join(" or ")}.</Empty>;
  return (
    <>
      <Filters
        query={query}
        verb="Search"
        fields={[
          { label: "Text", name: "q", type: "search", placeholder: fields.join(", ") },
          { label: "Type", name: "type" },
          { label: "Key", name: "key" },
          { label: "Order", name: "sort", options: orders },
        ]}
      />
      <Show loaded={loaded}>
        {({ total, hits, indexing }) => (
          <>
            <div class="actions">
              <span class="muted" role="status">
                {counted(total, "event")}
              </span>
              {indexing && <Badge tone="busy">Earlier events are still being indexed</Badge>}
            </div>
            <EventTable events={hits} empty={empty} />
            <div class="actions end">
              {skip > 0 && (
                <a class="button" href={linkHere({ skip: Math.max(0, skip - PAGE) })}>
                  Previous page
                </a>
              )}
              {skip + hits.length < total && (
                <a class="button" href={linkHere({ skip: skip + hits.length })}>
                  Next page
                </a>
              )}
            </div>
          </>
        )}
      </Show>
      <EventDetail topic={topic} query={query} />
    </>
  );
}

export function Search(props: TabProps): VNode {
  const fields = props.info.settings.search?.fields;
  if (fields) return <Results {...props} fields={fields} />;
  return (
    <Empty title="Search is off for this topic">
      Name the fields to index in <a href={topicLink(props.topic, ["settings"])}>its settings</a>. Earlier events are
      indexed too.
    </Empty>
  );
}
