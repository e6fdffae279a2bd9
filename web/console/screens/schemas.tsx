import type { VNode } from "preact";
import type { RegisteredSchema, RegisteredType, TidelogError } from "tidelog";
import type { SchemaList } from "../answers.ts";
import { codeOf, get, send } from "../api.ts";
import { parseField, pretty, preview } from "../json.ts";
import { go, linkHere, topicLink } from "../route.ts";
import type { TabProps } from "../tab.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { ask } from "../ui/confirm.tsx";
import { Field, Form, type Values } from "../ui/form.tsx";
import { Empty, Show } from "../ui/states.tsx";
import { type Column, Table, Time } from "../ui/table.tsx";
import { useLoad } from "../ui/use-load.ts";

function Editor({ topic, current }: { topic: string; current?: RegisteredSchema }): VNode {
  const save = async (values: Values): Promise<string | undefined> => {
    const { type = "", version, schema, handling } = values;
    const change = {
      version: version ? parseField(version, "Version") : undefined,
      schema: schema?.trim() ? parseField(schema, "Schema") : undefined,
      handling: handling?.trim() ? parseField(handling, "Handling") : current && {},
    };
    try {
      await send("PUT", [topic, "schemas", type], change);
    } catch (error) {
      const text = (error as TidelogError).message;
      const isForced =
        codeOf(error) === "incompatible_schema" &&
        (await ask({ title: "Save a breaking change?", text, verb: "Save anyway" }));
      if (!isForced) throw error;
      await send("PUT", [topic, "schemas", type], change, { force: true });
    }
    go(linkHere({ type }));
    return `Saved the schema of ${type}.`;
  };
  return (
    <div class="card stack">
      <div class="row">
        <h2>{current?.type ?? "Register a type"}</h2>
        {current && (
          <a class="button" href={linkHere({ type: "" })}>
            Register another
          </a>
        )}
      </div>
      <Form verb="Save schema" submit={save}>
        <div class="columns">
          <Field
            label="Type"
            name="type"
            value={current?.type}
            placeholder="order.placed"
            readOnly={!!current}
            required
          />
          <Field
            label="Version"
            name="version"
            value={current?.version ?? 1}
            hint="Raise it when the shape of the data changes."
          />
        </div>
        <div class="columns">
          <Field
            label="Schema"
            name="schema"
            type="code"
            value={pretty(current?.schema)}
            placeholder={'{ "type": "object" }'}
            hint="A JSON Schema for the event's data."
          />
          <Field
            label="Handling"
            name="handling"
            type="code"
            value={pretty(current?.handling)}
            placeholder={'{ "retry": { "attempts": 3 } }'}
            hint="Optional: timeout, retry, deduplicationWindow, quarantineAfter and record."
          />
        </div>
      </Form>
    </div>
  );
}

export function Schemas({ topic, query: { type: chosen } }: TabProps): VNode {
  const list = useLoad(() => get<SchemaList>([topic, "schemas"]), [topic]);
  const current = useLoad(
    async () => (chosen ? get<RegisteredSchema>([topic, "schemas", chosen]) : null),
    [topic, chosen],
  );
  const remove = ({ type }: RegisteredType): VNode => {
    const action = async (): Promise<string> => {
      await send("DELETE", [topic, "schemas", type]);
      if (type === chosen) go(topicLink(topic, ["schemas"]));
      return `Removed the schema of ${type}.`;
    };
    const text = `All its versions are lost, and such events are then ${list.data?.strict ? "refused" : "not checked"}.`;
    return (
      <ActionButton action={action} confirm={{ title: `Remove ${type}?`, text, verb: "Remove" }}>
        Remove
      </ActionButton>
    );
  };
  const columns: Column<RegisteredType>[] = [
    ["Type", "name", ({ type }) => <a href={linkHere({ type })}>{type}</a>],
    ["Versions", "text", ({ versions }) => versions.join(", ")],
    ["Updated", "time", ({ updatedAt }) => <Time at={updatedAt} />],
    ["Handling", "code", ({ handling }) => Object.keys(handling).length > 0 && preview(handling)],
    ["Actions", "buttons", remove],
  ];
  return (
    <>
      <Show loaded={list}>
        {({ types, strict }) => {
          const outcome = strict
            ? "The topic is strict, so it refuses all events until one is."
            : "The topic takes any data. Register a type below to have its events checked.";
          const empty = <Empty title="No type is registered">{outcome}</Empty>;
          return <Table label="Schemas" rows={types} keyOf={({ type }) => type} columns={columns} empty={empty} />;
        }}
      </Show>
      <Show loaded={current}>{(schema) => <Editor key={chosen} topic={topic} current={schema ?? undefined} />}</Show>
    </>
  );
}
