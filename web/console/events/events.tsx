import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { TidelogError } from "tidelog";
import { get } from "../api.ts";
import { counted, number, toTimestamp } from "../format.ts";
import { go, topicLink } from "../route.ts";
import type { TabProps } from "../tab.ts";
import { Field, Form, type Values } from "../ui/form.tsx";
import { Badge, Empty, Show } from "../ui/states.tsx";
import { useLoad } from "../ui/use-load.ts";
import { EventDetail } from "./detail.tsx";
import { EventTable } from "./event-table.tsx";
import { type EventPage, type LoggedEvent, readAt, readBack } from "./log.ts";
import { TAIL_ROWS, type Tail, useTail } from "./use-tail.ts";

function Jump({ topic }: { topic: string }): VNode {
  const jump = async ({ place = "" }: Values): Promise<undefined> => {
    const text = place.trim();
    if (/^\d{4}-/.test(text)) go(topicLink(topic, [], { since: toTimestamp(text) }));
    else if (text.includes("_")) go(topicLink(topic, [], { after: (await readAt(topic, text)).after }));
    else throw new TidelogError("invalid_argument", "Give an event's offset, or a time such as 2030-01-31 12:00.");
  };
  return (
    <Form verb="Jump" submit={jump} isInline>
      <Field label="Offset or time" name="place" placeholder="2030-01-31 12:00" shortcut="/" required />
    </Form>
  );
}

/** A link to the page that ends before `oldest`, or with no such event, to the last page. */
function Earlier({ topic, oldest }: { topic: string; oldest: LoggedEvent | undefined }): VNode {
  return (
    <a class="button" href={topicLink(topic, [], { before: oldest?.offset ?? "now" })}>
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
  const [paused, hold] = useState<Tail>();
  const { data: tail } = loaded;
  // A pause must not keep an erased event on the screen.
  const held = paused?.turn === tail?.turn ? paused : undefined;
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
            <div class="actions end">{shown.hasEarlier && <Earlier topic={topic} oldest={shown.events.at(-1)} />}</div>
          </div>
        )}
      </Show>
    </>
  );
}

interface HistoryPage {
  /** Oldest first. */
  events: LoggedEvent[];
  hasEarlier: boolean;
  /** The `after` of the next page, if there is one. */
  later: string | undefined;
}

async function loadHistory(topic: string, { after, before, since }: TabProps["query"]): Promise<HistoryPage> {
  if (before) {
    const { events, after: start, upToDate } = await readBack(topic, before, TAIL_ROWS);
    const end = events[0]?.offset ?? start;
    return { events: events.toReversed(), hasEarlier: !upToDate, later: before === "now" ? undefined : end };
  }
  const { events, next, upToDate } = await get<EventPage>([topic, "events"], { after, since, limit: TAIL_ROWS });
  const earlier = await readBack(topic, events[0]?.offset ?? "now", 1);
  return { events, hasEarlier: earlier.events.length > 0, later: upToDate ? undefined : next };
}

function History({ topic, query }: TabProps): VNode {
  const loaded = useLoad(() => loadHistory(topic, query), [topic, query.after, query.before, query.since]);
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
        {({ events, hasEarlier, later }) => (
          <>
            <EventTable events={events} empty={<Empty title="No events from there on" />} />
            <div class="actions end">
              {hasEarlier && <Earlier topic={topic} oldest={events[0]} />}
              {later && (
                <a class="button" href={topicLink(topic, [], { after: later })}>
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
      {query.after || query.before || query.since ? <History {...props} /> : <Live {...props} />}
      <EventDetail topic={topic} query={query} />
    </>
  );
}
