import type { VNode } from "preact";
import { type CloudEvent, type ErasureTarget, erase, type Offset } from "tidelog";
import { openClient } from "../api.ts";
import { counted } from "../format.ts";
import { textOf } from "../json.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { changes } from "../ui/notices.tsx";

interface EraseProps {
  topic: string;
  event: CloudEvent;
  /** A scheduled event has none. */
  offset?: Offset;
  onErased(): void;
}

/** Erases an event, or all that share its key or its author. */
export function EraseButtons({ topic, event, offset, onErased }: EraseProps): VNode | null {
  const [key, authid] = [textOf(event.partitionkey), textOf(event.authid)];
  const button = (label: string, what: string, target: ErasureTarget): VNode => {
    const action = async (): Promise<string> => {
      const client = openClient();
      const { erased } = await erase(client.topic(topic), target, {
        onProgress: (status) => changes.emit("notice", { text: `Erasing: ${counted(status.erased, "event")} so far` }),
      }).finally(() => client.close());
      onErased();
      return `Erased ${counted(erased, "event")} from the log`;
    };
    const text = "This deletes every copy on the server, and on each device when it next reads. It cannot be undone.";
    return (
      <ActionButton action={action} confirm={{ title: `Erase ${what}?`, text, verb: "Erase" }}>
        {label}
      </ActionButton>
    );
  };
  if (!(offset || key || authid)) return null;
  // Only the offset of a partitioned topic, which has a place in each partition, needs the id.
  const eventId = offset?.includes(".") ? event.id : undefined;
  return (
    <>
      <h3>Erase</h3>
      <div class="actions">
        {offset && button("This event", "this event", { offset, eventId })}
        {key && button("All of its key", `all events of the key "${key}"`, { key })}
        {authid && button("All by its author", `all events that "${authid}" published`, { authid })}
      </div>
    </>
  );
}
