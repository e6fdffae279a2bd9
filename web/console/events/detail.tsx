import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type CloudEvent, type Offset, TidelogError } from "tidelog";
import { number } from "../format.ts";
import { pretty, textOf } from "../json.ts";
import { go, linkHere, type Route } from "../route.ts";
import { Dialog } from "../ui/dialog.tsx";
import { Named, Show } from "../ui/states.tsx";
import { Time } from "../ui/table.tsx";
import { useLoad } from "../ui/use-load.ts";
import { EraseButtons } from "./erase-buttons.tsx";
import { EventLink } from "./event-table.tsx";
import { findCauses, readAt } from "./log.ts";

/** How many earlier events are looked through for causes at first. */
const REACH = 5000;

interface Found {
  event: CloudEvent;
  offset?: Offset;
}

function CauseChain({ topic, event, offset }: Found & { topic: string }): VNode {
  const [reach, setReach] = useState(REACH);
  const loaded = useLoad(() => findCauses(topic, event, offset, reach), [topic, event.id, offset, reach]);
  return (
    <Show loaded={loaded}>
      {({ causes, missing, more }) => (
        <>
          <ol class="chain" aria-label="Causes">
            {missing !== undefined && (
              <li class="muted">
                <code>{missing}</code>
                {more
                  ? ` is not in the ${number(reach)} events before.`
                  : " is in another topic, or is no longer kept."}
              </li>
            )}
            {causes.toReversed().map((cause) => (
              <li key={cause.offset}>
                <EventLink event={cause} offset={cause.offset} /> <Time at={cause.time} />
              </li>
            ))}
            <li>
              <strong>{event.type}</strong>{" "}
              <span class="muted">{event.causationid ? "this event" : "this event names no cause"}</span>
            </li>
          </ol>
          {missing !== undefined && more && (
            <button type="button" onClick={() => setReach(reach * 5)}>
              Look further back
            </button>
          )}
        </>
      )}
    </Show>
  );
}

async function fetchEvent(topic: string, id: string | undefined, offset: Offset | undefined): Promise<Found> {
  const last = offset ? (await readAt(topic, offset)).events : [];
  const event = last.find((each) => each.id === id);
  if (event) return { event, offset };
  throw new TidelogError(
    "not_found",
    "This event is not in the log. Retention, compaction or an erasure may have removed it.",
  );
}

interface DetailProps {
  topic: string;
  query: Route["query"];
  /** The screen's own events, which the log may not have. */
  known?: Found[];
}

/** The event that the query names, if it names one. */
export function EventDetail({ topic, query: { event: id, offset }, known = [] }: DetailProps): VNode | null {
  const own = known.find((each) => each.event.id === id && each.offset === offset);
  const loaded = useLoad(
    async () => own ?? (id ? fetchEvent(topic, id, offset) : undefined),
    [topic, id, offset, !own],
  );
  if (!id) return null;
  const close = (): void => go(linkHere({ event: "", offset: "" }));
  const body = ({ event, offset: at }: Found): VNode => {
    const { data, data_base64: binary, specversion: _, type, id: eventId, source, time, ...others } = event;
    const attributes = { type, id: eventId, source, time, ...others, offset: at };
    const texts = Object.entries(attributes).map(([name, value]) => [name, textOf(value)]);
    return (
      <>
        <h3>{binary ? "Data, in base64" : "Data"}</h3>
        <pre>{binary ?? (pretty(data) || "None")}</pre>
        <h3>Causes</h3>
        <CauseChain key={event.id} topic={topic} event={event} offset={at} />
        <h3>Attributes</h3>
        <Named look="facts" values={Object.fromEntries(texts)} />
        <EraseButtons topic={topic} event={event} offset={at} onErased={close} />
      </>
    );
  };
  return (
    <Dialog title={loaded.data?.event.type ?? "Event"} isDrawer onClose={close}>
      <Show loaded={loaded}>{body}</Show>
    </Dialog>
  );
}
