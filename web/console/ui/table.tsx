import type { ComponentChildren, VNode } from "preact";
import { moment } from "../format.ts";
import { linkHere } from "../route.ts";

/** `name` is what the row is about; `code` takes the room that is left, on one line. */
type Look = "name" | "text" | "number" | "time" | "code" | "buttons";

export type Column<Row> = [title: string, look: Look, cell: (row: Row) => ComponentChildren];

interface TableProps<Row> {
  label: string;
  rows: Row[];
  keyOf(row: Row): string;
  columns: Column<Row>[];
  /** In its place, if there are no rows. */
  empty: VNode;
  /** Its columns keep their width as rows come and go. */
  isSteady?: boolean;
}

/** At a phone's width each row becomes a card. */
export function Table<Row>({ label, rows, keyOf, columns, empty, isSteady }: TableProps<Row>): VNode {
  if (rows.length === 0) return empty;
  return (
    <table aria-label={label} class={isSteady ? "list steady" : "list"}>
      <thead>
        <tr>
          {columns.map(([title, look]) => (
            <th key={title} scope="col" class={look}>
              {title}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={keyOf(row)}>
            {columns.map(([title, look, cell]) => (
              <td key={title} class={look} data-title={title}>
                {cell(row)}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

export function Time({ at }: { at: string | undefined }): VNode {
  return (
    <time dateTime={at} title={at}>
      {moment(at)}
    </time>
  );
}

/** Links through a list that is paged by `after`. */
export function Pages({ after, next }: { after: string | undefined; next: string | undefined }): VNode {
  return (
    <div class="actions end">
      {after && (
        <a class="button" href={linkHere({ after: "" })}>
          First page
        </a>
      )}
      {next && (
        <a class="button" href={linkHere({ after: next })}>
          Next page
        </a>
      )}
    </div>
  );
}
