import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { TidelogError, type TopicInfo } from "tidelog";
import { get } from "../api.ts";
import { counted, number, toTimestamp } from "../format.ts";
import { go, topicLink } from "../route.ts";
import type { TabProps } from "../tab.ts";
import { Field, Form, type Values } from "../ui/form.tsx";
import { Badge, Empty, Show } from "../ui/states.tsx";
import { useLoad } from "../ui/use-load.ts";
import { EventDetail } from "./detail.tsx";
import { EventTable } from "./event-table.tsx";
import type { EventPage, LoggedEvent } from "./log.ts";
import { stepBack } from "./offsets.ts";
import { TAIL_ROWS, type Tail, useTail } from "./use-tail.ts";

function Jump({ topic }: { topic: string }): VNode {
  const jump = async ({ place = "" }: Values): Promise<undefined> => {
    const text = place.trim();
    if (/^\d{4}-/.test(text)) go(topicLink(topic, [], { since: toTimestamp(text) }));
    else if (/^\.*\d{16}_\d{16}/.test(text)) go(topicLink(topic, [], { after: stepBack(await get([topic]), text, 1) }));
    else throw new TidelogError("invalid_argument", "Give an event's offset, or a time such as 2030-01-31 12:00.");
  };
  return (
    <Form verb="Jump" submit={jump} isInline>
      <Field label="Offset or time" name="place" placeholder="2030-01-31 12:00" shortcut="/" required />
    </Form>
  );
}

/** A link to the page that ends before `oldest`, unless nothing is kept there. */
function Earlier({ info, oldest }: { info: TopicInfo; oldest: LoggedEvent | undefined }): VNode | null {
  const end = oldest ? stepBack(info, oldest.offset, 1) : info.tail;
  const after = stepBack(info, end, TAIL_ROWS);
  return after === end ? null : (
    <a class="button" href={topicLink(info.name, [], { after })}>
      Earlier events
    </a>
  );
}

function Connection({ state, rate }: Tail): VNode {
  if (state === "online") return <Badge tone="good">Live · {number(rate)} a second</Badge>;
  return state === "offline" || state === "denied" ? (
    <Badge tone="bad">Reconnecting</Badge>
  ) : (
    <Badge tone="busy">Connecting</Badge>
  );
}

function Live({ topic, info }: TabProps): VNode {
  const loaded = useTail(info);
  const [held, hold] = useState<Tail>();
  const { data: tail } = loaded;
  const empty = (
    <Empty title="No events yet">
      They appear here as they arrive. <a href={topicLink(topic, ["publish"])}>Publish one</a>.
    </Empty>
  );
  return (
    <>
      <div class="toolbar">
        <div class="actions">
          <button type="button" data-shortcut="p" onClick={() => hold(held ? undefined : tail)}>
            {held ? "Resume" : "Pause"}
          </button>
          {tail && held && <Badge tone="busy">Paused · {counted(tail.received - held.received, "new event")}</Badge>}
          {tail && !held && <Connection {...tail} />}
        </div>
        <Jump topic={topic} />
      </div>
      {tail?.gap && (
        <p class="problem" role="alert">
          {tail.gap}
        </p>
      )}
      <Show loaded={{ ...loaded, data: held ?? tail }}>
        {(shown) => (
          // A row that has the focus must not be scrolled away from under it.
          <div class="stack" onFocusIn={() => hold(shown)}>
            <EventTable events={shown.events} empty={empty} />
            <div class="actions end">
              {shown.events.length > 0 && <Earlier info={info} oldest={shown.events.at(-1)} />}
            </div>
          </div>
        )}
      </Show>
    </>
  );
}

function History({ topic, info, query: { after, since } }: TabProps): VNode {
  const loaded = useLoad(
    () => get<EventPage>([topic, "events"], { after, since, limit: TAIL_ROWS }),
    [topic, after, since],
  );
  return (
    <>
      <div class="toolbar">
        <div class="actions">
          <a class="button" href={topicLink(topic)}>
            Back to live
          </a>
          <Badge tone="plain">History · oldest first</Badge>
        </div>
        <Jump topic={topic} />
      </div>
      <Show loaded={loaded}>
        {({ events, next, upToDate }) => (
          <>
            <EventTable events={events} empty={<Empty title="No events from there on" />} />
            <div class="actions end">
              <Earlier info={info} oldest={events[0]} />
              {!upToDate && (
                <a class="button" href={topicLink(topic, [], { after: next })}>
                  Later events
                </a>
              )}
            </div>
          </>
        )}
      </Show>
    </>
  );
}

export function Events(props: TabProps): VNode {
  const { topic, info, query } = props;
  if (!/^application\/json\s*(;|$)/i.test(info.contentType)) {
    return (
      <Empty title="This stream holds no events">
        Its content type is <code>{info.contentType}</code>. Read it at <code>/v1/stream/{topic}</code>.
      </Empty>
    );
  }
  return (
    <>
      {query.after || query.since ? <History {...props} /> : <Live {...props} />}
      <EventDetail topic={topic} query={query} />
    </>
  );
}
