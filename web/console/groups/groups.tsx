import type { VNode } from "preact";
import type { GroupInfo } from "tidelog";
import { get } from "../api.ts";
import { number, span } from "../format.ts";
import { topicLink } from "../route.ts";
import type { TabProps } from "../tab.ts";
import { Empty, Show } from "../ui/states.tsx";
import { type Column, Table } from "../ui/table.tsx";
import { POLL_MS, useLoad } from "../ui/use-load.ts";
import { DeadCount, Group, GroupState } from "./group.tsx";

function GroupList({ topic }: TabProps): VNode {
  const loaded = useLoad(() => get<{ groups: GroupInfo[] }>([topic, "groups"]), [topic], POLL_MS);
  const columns: Column<GroupInfo>[] = [
    ["Group", "name", ({ name }) => <a href={topicLink(topic, ["groups", name])}>{name}</a>],
    ["State", "text", (group) => <GroupState {...group} />],
    ["Lag", "number", ({ lag }) => number(lag)],
    ["Oldest", "number", ({ lag, oldestPendingAge }) => (lag ? span(oldestPendingAge) : "–")],
    ["In flight", "number", ({ inFlight }) => number(inFlight)],
    ["Retrying", "number", ({ retrying }) => number(retrying)],
    ["Dead letters", "number", ({ deadLetters }) => <DeadCount count={deadLetters} />],
  ];
  const empty = (
    <Empty title="No groups">
      A group appears when its first member calls <code>{"consume(topic, { group }, handler)"}</code>.
    </Empty>
  );
  return (
    <Show loaded={loaded}>
      {({ groups }) => (
        <Table label="Groups" rows={groups} keyOf={({ name }) => name} columns={columns} empty={empty} />
      )}
    </Show>
  );
}

export function Groups(props: TabProps): VNode {
  const [group] = props.below;
  return group ? <Group key={group} {...props} group={group} /> : <GroupList {...props} />;
}
