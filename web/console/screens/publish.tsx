import type { VNode } from "preact";
import { send } from "../api.ts";
import { moment, toTimestamp } from "../format.ts";
import { parseField } from "../json.ts";
import { Field, Form, type Values } from "../ui/form.tsx";

export function Publish({ topic }: { topic: string }): VNode {
  const publish = async ({ type, data: typed, key, subject, id, at }: Values): Promise<string> => {
    const data = typed?.trim();
    if (data) parseField(data, "Data");
    const deliverat = toTimestamp(at);
    const attributes = Object.entries({ type, partitionkey: key, subject, id, deliverat }).filter(([, value]) => value);
    const head = JSON.stringify(Object.fromEntries(attributes));
    // The data goes as it was typed, so that no browser rounds a number in it.
    const event = data ? `${head.slice(0, -1)},"data":${data}}` : head;
    const { offsets } = await send<{ offsets: (string | null)[] }>("POST", [topic, "events"], event);
    return offsets[0] ? `Published ${type} at ${offsets[0]}.` : `Scheduled ${type} for ${moment(deliverat)}.`;
  };
  return (
    <div class="card">
      <Form verb="Publish" submit={publish}>
        <div class="columns">
          <Field label="Type" name="type" placeholder="order.placed" required />
          <Field label="Key" name="key" hint="Optional. Groups handle one key's events in order." />
        </div>
        <Field
          label="Data"
          name="data"
          type="code"
          placeholder={'{ "id": "a", "total": 5 }'}
          hint="JSON, or nothing."
        />
        <div class="columns">
          <Field label="Subject" name="subject" hint="Optional." />
          <Field label="Id" name="id" hint="Optional. The same id is stored once." />
          <Field label="Deliver at" name="at" type="datetime-local" hint="Optional. In your time zone." />
        </div>
      </Form>
    </div>
  );
}
