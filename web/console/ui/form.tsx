import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { go, linkHere, type Route } from "../route.ts";
import { perform } from "./notices.tsx";

/** Each field's text, by name. A checkbox that is off is absent. */
export type Values = Record<string, string | undefined>;

function valuesOf(event: Event): Values {
  event.preventDefault();
  return Object.fromEntries(new FormData(event.currentTarget as HTMLFormElement)) as Values;
}

interface FieldProps {
  label: string;
  name: string;
  /** What it starts with. It is put back only when this changes, so a refresh never undoes typing. */
  value?: string | number | boolean;
  type?: "text" | "search" | "password" | "checkbox" | "datetime-local" | "code";
  /** Makes it a choice among these values and their labels. */
  options?: [value: string, label: string][];
  hint?: string;
  placeholder?: string;
  required?: boolean;
  readOnly?: boolean;
  shortcut?: string;
}

export function Field({ label, value = "", type = "text", options, hint, shortcut, ...rest }: FieldProps): VNode {
  const id = useId();
  const field = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    const control = field.current?.querySelector("[name]") as HTMLInputElement;
    if (type === "checkbox") control.checked = !!value;
    else control.value = `${value}`;
  }, [value]);
  const shared = {
    ...rest,
    id,
    spellcheck: false,
    "aria-describedby": hint && `${id}-hint`,
    "data-shortcut": shortcut,
  };
  return (
    <div ref={field} class={`field ${type}`}>
      <label for={id}>{label}</label>
      {options ? (
        <select {...shared}>
          {options.map(([each, text]) => (
            <option key={each} value={each}>
              {text}
            </option>
          ))}
        </select>
      ) : type === "code" ? (
        <textarea {...shared} rows={8} />
      ) : (
        <input {...shared} type={type as "text"} autocomplete="off" autocapitalize="off" />
      )}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

interface FormProps {
  verb: string;
  /** As an `Action`. What it throws is shown beside the button, and the fields keep their text. */
  submit(values: Values): Promise<string | undefined>;
  /** On one line. */
  isInline?: boolean;
  children: ComponentChildren;
}

export function Form({ verb, submit, isInline, children }: FormProps): VNode {
  const [error, setError] = useState<Error>();
  const [isBusy, setBusy] = useState(false);
  const onSubmit = async (event: Event): Promise<void> => {
    const values = valuesOf(event);
    if (isBusy) return;
    setBusy(true);
    setError(undefined);
    await perform(() => submit(values)).catch(setError);
    setBusy(false);
  };
  return (
    <form class={isInline ? "inline" : "stack"} onSubmit={onSubmit}>
      {children}
      <button type="submit" class={isInline ? "" : "primary"} aria-disabled={isBusy}>
        {verb}
      </button>
      {error && (
        <p class="problem" role="alert">
          {error.message}
        </p>
      )}
    </form>
  );
}

interface FiltersProps {
  query: Route["query"];
  fields: FieldProps[];
  verb?: string;
}

/** Fields that stand for the screen's query. Submitting them goes back to the first page. */
export function Filters({ query, fields, verb = "Filter" }: FiltersProps): VNode {
  return (
    <form class="inline" onSubmit={(event) => go(linkHere({ ...valuesOf(event), after: "", skip: "" }))}>
      {fields.map((field, at) => (
        <Field key={field.name} {...field} value={query[field.name]} shortcut={at ? undefined : "/"} />
      ))}
      <button type="submit">{verb}</button>
    </form>
  );
}

/** The options of a filter that takes any of `values`. */
export function anyOf(values: readonly string[]): [string, string][] {
  return [["", "Any"], ...values.map((value): [string, string] => [value, value])];
}
