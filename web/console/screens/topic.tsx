import type { VNode } from "preact";
import type { TopicInfo } from "tidelog";
import { codeOf, get, send } from "../api.ts";
import { Events } from "../events/events.tsx";
import { bytes, number } from "../format.ts";
import { Groups } from "../groups/groups.tsx";
import { HOME, topicLink } from "../route.ts";
import type { TabProps } from "../tab.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { Badge, Empty, Named, Show } from "../ui/states.tsx";
import { Tabs } from "../ui/tabs.tsx";
import { POLL_MS, useLoad } from "../ui/use-load.ts";
import { Presence } from "./presence.tsx";
import { Publish } from "./publish.tsx";
import { Sagas } from "./sagas.tsx";
import { Scheduled } from "./scheduled.tsx";
import { Schemas } from "./schemas.tsx";
import { Search } from "./search.tsx";
import { Settings } from "./settings.tsx";

const TABS: [segment: string, title: string, Tab: (props: TabProps) => VNode][] = [
  ["", "Events", Events],
  ["search", "Search", Search],
  ["publish", "Publish", Publish],
  ["groups", "Groups", Groups],
  ["scheduled", "Scheduled", Scheduled],
  ["sagas", "Sagas", Sagas],
  ["presence", "Presence", Presence],
  ["schemas", "Schemas", Schemas],
  ["settings", "Settings", Settings],
];

/** `null` if there is no such topic. */
function loadInfo(topic: string): Promise<TopicInfo | null> {
  return get<TopicInfo>([topic]).catch((error) => (codeOf(error) === "not_found" ? null : Promise.reject(error)));
}

function Absent({ topic }: { topic: string }): VNode {
  const create = async (): Promise<string> => {
    await send("PUT", [topic], {});
    return `Created ${topic}.`;
  };
  return (
    <Empty title="This topic does not exist yet">
      It begins with its first event, or you can create it now.{" "}
      <ActionButton action={create}>Create topic</ActionButton>
    </Empty>
  );
}

export function TopicScreen({ topic, below: [segment = "", ...below], query }: Omit<TabProps, "info">): VNode {
  const loaded = useLoad(() => loadInfo(topic), [topic], POLL_MS);
  const { data: shown } = loaded;
  const tabs = TABS.map(([name, title]) => ({
    title,
    link: topicLink(topic, name ? [name] : []),
    isCurrent: name === segment,
  }));
  const body = (info: TopicInfo | null): VNode => {
    const Tab = TABS.find(([name]) => name === segment)?.[2];
    if (!Tab) return <Empty title="A topic has no such tab">Choose one above.</Empty>;
    // These two need no topic: members can be present on one that has stored nothing, and a publish creates it.
    if (Tab === Presence) return <Presence topic={topic} />;
    if (Tab === Publish) return <Publish topic={topic} />;
    if (!info) return <Absent topic={topic} />;
    return <Tab topic={topic} info={info} below={below} query={query} />;
  };
  return (
    <>
      <div class="row wrap">
        <div>
          <a class="crumb" href={HOME}>
            Topics
          </a>
          <div class="actions">
            <h1>{topic}</h1>
            {shown?.closed && <Badge tone="plain">Closed</Badge>}
          </div>
        </div>
        {shown && (
          <Named
            look="figures"
            values={{ Events: number(shown.events), Size: bytes(shown.bytes), Sockets: number(shown.sockets) }}
          />
        )}
      </div>
      <Tabs label="Topic" tabs={tabs} />
      <Show loaded={loaded}>{body}</Show>
    </>
  );
}
