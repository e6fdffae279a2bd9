import type { VNode } from "preact";
import { useRef } from "preact/hooks";
import type { GroupInfo } from "tidelog";
import { get, send } from "../api.ts";
import { number, span, toTimestamp } from "../format.ts";
import { pretty } from "../json.ts";
import { go, topicLink } from "../route.ts";
import type { GroupProps } from "../tab.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { Chart } from "../ui/chart.tsx";
import { ask } from "../ui/confirm.tsx";
import { Field, Form, type Values } from "../ui/form.tsx";
import { Badge, Named, Show } from "../ui/states.tsx";
import { Tabs } from "../ui/tabs.tsx";
import { POLL_MS, useLoad } from "../ui/use-load.ts";
import { DeadLetters } from "./dead-letters.tsx";
import { Deliveries } from "./deliveries.tsx";
import { type Samples, withSample } from "./samples.ts";

export function GroupState({ paused, lag, inFlight }: GroupInfo): VNode {
  if (paused) return <Badge tone="busy">Paused</Badge>;
  return lag === 0 ? (
    <Badge tone="good">Caught up</Badge>
  ) : (
    <Badge tone="plain">{inFlight ? "Working" : "Behind"}</Badge>
  );
}

export function DeadCount({ count }: { count: number }): VNode | string {
  return count > 0 ? <Badge tone="bad">{number(count)}</Badge> : "0";
}

function Manage({ topic, group, settings }: GroupProps & Pick<GroupInfo, "settings">): VNode {
  const seek = async ({ to = "" }: Values): Promise<string | undefined> => {
    const text = "Events that it has not handled before that place are skipped, and all after it are delivered again.";
    if (!(await ask({ title: `Move ${group}?`, text, verb: "Move group" }))) return undefined;
    await send("POST", [topic, "groups", group, "seek"], { to: toTimestamp(to.trim()) });
    return `Moved ${group}.`;
  };
  const remove = async (): Promise<string> => {
    await send("DELETE", [topic, "groups", group]);
    go(topicLink(topic, ["groups"]));
    return `Deleted ${group}.`;
  };
  const text = "Its place in the topic, its dead letters and its records are lost.";
  return (
    <>
      <div class="toolbar">
        <Form verb="Move" submit={seek} isInline>
          <Field label="Move to" name="to" placeholder="start, now, an offset or a time" required />
        </Form>
        <ActionButton action={remove} confirm={{ title: `Delete ${group}?`, text, verb: "Delete group" }}>
          Delete group
        </ActionButton>
      </div>
      <h3>Settings, as its members gave them</h3>
      <pre>{pretty(settings)}</pre>
    </>
  );
}

const VIEWS = { "": "Dead letters", deliveries: "Deliveries", manage: "Manage" };

export function Group(props: GroupProps): VNode {
  const { topic, group, below } = props;
  const view = below[1] ?? "";
  const samples = useRef<Samples>(undefined);
  const load = async (): Promise<[GroupInfo, Samples]> => {
    const info = await get<GroupInfo>([topic, "groups", group]);
    samples.current = withSample(samples.current, info, performance.timeOrigin + performance.now());
    return [info, samples.current];
  };
  const loaded = useLoad(load, [topic, group], POLL_MS);
  const tabs = Object.entries(VIEWS).map(([name, title]) => ({
    title,
    link: topicLink(topic, ["groups", group, name].filter(Boolean)),
    isCurrent: name === view,
  }));
  const body = ([info, { times, throughput, lag }]: [GroupInfo, Samples]): VNode => {
    const toggle = async (): Promise<string> => {
      await send("POST", [topic, "groups", group, info.paused ? "resume" : "pause"]);
      return `${info.paused ? "Resumed" : "Paused"} ${group}.`;
    };
    const figures = {
      Lag: number(info.lag),
      Oldest: info.lag ? span(info.oldestPendingAge) : "–",
      "In flight": number(info.inFlight),
      Retrying: number(info.retrying),
      Acked: number(info.acked),
      "Dead letters": number(info.deadLetters),
      "Lost to retention": info.missed ? number(info.missed) : undefined,
    };
    return (
      <>
        <div class="row wrap">
          <div class="actions">
            <h2>{group}</h2>
            <GroupState {...info} />
            <ActionButton action={toggle}>{info.paused ? "Resume" : "Pause"}</ActionButton>
          </div>
          <Named look="figures" values={figures} />
        </div>
        <div class="columns">
          <Chart title="Throughput" unit="acks a second" times={times} values={throughput} />
          <Chart title="Lag" unit="events" times={times} values={lag} />
        </div>
        <Tabs label="Group" tabs={tabs} />
        {view === "manage" ? (
          <Manage {...props} settings={info.settings} />
        ) : view === "deliveries" ? (
          <Deliveries {...props} />
        ) : (
          <DeadLetters {...props} count={info.deadLetters} />
        )}
      </>
    );
  };
  return <Show loaded={loaded}>{body}</Show>;
}
