import type { VNode } from "preact";
import type { TopicSettings } from "tidelog";
import { send } from "../api.ts";
import { bytes, counted, moment } from "../format.ts";
import { go, HOME } from "../route.ts";
import type { TabProps } from "../tab.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { ask } from "../ui/confirm.tsx";
import { Field, Form, type Values } from "../ui/form.tsx";
import { Named } from "../ui/states.tsx";

type Change = Partial<Record<keyof TopicSettings, unknown>>;

/** Settings as the form's fields hold them. */
function toValues({ retention, rateLimit, search, deduplicationWindow, ...flags }: TopicSettings): Values {
  const { compaction, keyed, strict } = flags;
  const values = {
    ...retention,
    ...rateLimit,
    deduplicationWindow,
    compaction,
    keyed,
    strict,
    fields: search?.fields.join(", "),
  };
  return Object.fromEntries(
    Object.entries(values).map(([name, value]) => [name, value === false ? "" : `${value ?? ""}`]),
  );
}

/** `null` removes a setting. */
function toSettings(values: Values): Change {
  const scalar = (name: string): string | number | undefined => {
    const text = values[name]?.trim();
    return /^\d+$/.test(text ?? "") ? Number(text) : text || undefined;
  };
  const group = (...names: string[]): object | null =>
    names.some((name) => scalar(name) !== undefined)
      ? Object.fromEntries(names.map((name) => [name, scalar(name)]))
      : null;
  const fields = (values.fields ?? "").split(",").flatMap((field) => field.trim() || []);
  return {
    retention: group("age", "count", "bytes"),
    rateLimit: group("limit", "per"),
    deduplicationWindow: scalar("deduplicationWindow") ?? null,
    search: fields.length > 0 ? { fields } : null,
    compaction: !!values.compaction,
    keyed: !!values.keyed,
    strict: !!values.strict,
  };
}

/** Only what was edited, so that the rest goes on following what the Worker declares. */
function changeOf(before: Values, after: Values): Change {
  const was = toSettings(before) as Record<string, unknown>;
  const entries = Object.entries(toSettings(after));
  return Object.fromEntries(entries.filter(([name, value]) => JSON.stringify(value) !== JSON.stringify(was[name])));
}

export function Settings({ topic, info }: TabProps): VNode {
  const values = toValues(info.settings);
  const save = async (edited: Values): Promise<string | undefined> => {
    const change = changeOf(values, edited);
    if (Object.keys(change).length === 0) return "Nothing was changed.";
    const text = "Events that retention or compaction does not keep are removed at once, and for good.";
    const removes = change.retention || change.compaction;
    if (removes && !(await ask({ title: "Let events be removed?", text, verb: "Save and remove" }))) return undefined;
    await send("PUT", [topic], change);
    return "Saved the settings.";
  };
  const remove = async (): Promise<string> => {
    await send("DELETE", [topic]);
    go(HOME);
    return `Deleted ${topic}.`;
  };
  const field = (name: string, label: string, hint: string, type?: "checkbox"): VNode => (
    <Field name={name} label={label} hint={hint} type={type} value={values[name]} />
  );
  const facts = {
    "Content type": info.contentType,
    Created: moment(info.createdAt),
    "Database size": bytes(info.databaseBytes),
    Partitions: info.settings.partitions,
    "Earliest offset": info.earliest,
    "Latest offset": info.tail,
  };
  const text = `This removes ${counted(info.events, "event")} for good, with all its groups, schemas and scheduled events.`;
  return (
    <>
      <div class="card">
        <Form verb="Save settings" submit={save}>
          <h2>Retention</h2>
          <div class="columns">
            {field("age", "Greatest age", "Such as 12h or 7d. With no bound, all is kept.")}
            {field("count", "Most events", "The oldest go first.")}
            {field("bytes", "Most bytes", "Of events, without indexes.")}
          </div>
          {field("compaction", "Compaction", "Keep only the latest event of each key.", "checkbox")}
          <h2>Publishing</h2>
          <div class="columns">
            {field("limit", "Rate limit", "Events that one user may publish in the period.")}
            {field("per", "Period", "Such as 1s or 5m.")}
            {field("deduplicationWindow", "Deduplication window", "How long an id is remembered; 24h unless set.")}
          </div>
          {field("strict", "Strict", "Refuse types that have no schema.", "checkbox")}
          <h2>Indexes</h2>
          {field("fields", "Search fields", "Paths in the data, such as title, customer.name")}
          {field("keyed", "Keyed", "Keep a version and an index for each key.", "checkbox")}
        </Form>
      </div>
      <div class="card stack">
        <h2>About</h2>
        <Named look="facts" values={facts} />
        <ActionButton action={remove} confirm={{ title: `Delete ${topic}?`, text, verb: "Delete topic" }}>
          Delete topic
        </ActionButton>
      </div>
    </>
  );
}
