import { once } from "node:events";
import { stderr, stdout } from "node:process";
import { monotonicNow } from "../../handlers/clock.ts";

/** Controls, which a terminal would obey, and the marks that reorder or break a line. */
const UNPRINTABLE = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;
const REDRAW_MS = 200;
const LOG_EVERY_MS = 5000;
const CLEAR_LINE = "\r\x1b[K";

/** Text that a terminal shows as it is, on one line. Inside a JSON string, the escapes mean what they replace. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** The same for one line of JSON, where a tab can only be white space. It parses to the same value. */
export function printableJson(json: string): string {
  return printable(json.replaceAll("\t", " "));
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4);
  return `${(bytes / 1000 ** power).toFixed(power && 1)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

/** Rows in columns. Numbers, and text that starts as one, are set to the right. */
function columnsOf(rows: (string | number)[][]): string[] {
  const cells = rows.map((row) => row.map((cell) => printable(cell.toLocaleString("en-US"))));
  const columns = (cells[0] ?? []).map((_, at) => ({
    width: cells.reduce((widest, row) => Math.max(widest, row[at]?.length ?? 0), 0),
    isNumber: at > 0 && cells.length > 1 && cells.slice(1).every((row) => /^[\d,.]+( \w+)?$/.test(row[at] ?? "")),
  }));
  return cells.map((row) =>
    columns
      .map(({ width, isNumber }, at) => (row[at] ?? "")[isNumber ? "padStart" : "padEnd"](width))
      .join("  ")
      .trimEnd(),
  );
}

/** An object's members, one a line. */
export function describe(members: object): string[] {
  const show = (value: unknown): string => (typeof value === "string" ? value : JSON.stringify(value));
  return columnsOf(Object.entries(members).map(([name, value]) => [name, show(value)]));
}

/** Results go to standard output; progress, notes and errors go to standard error. Users' text is escaped in both. */
export class Terminal {
  /** `--json`: results are JSON, one value a line. */
  readonly json: boolean;
  readonly #quiet: boolean;
  #progressAt = monotonicNow();
  #hasProgress = false;

  constructor({ json = false, quiet = false }: { json?: boolean; quiet?: boolean }) {
    this.json = json;
    this.#quiet = quiet;
  }

  /** Writes text as it is, and waits while the reader is behind. */
  async write(text: string): Promise<void> {
    this.#clear();
    if (!stdout.write(text)) await once(stdout, "drain");
  }

  /** Prints `value` with `--json`, and `lines` otherwise. */
  result(value: unknown, lines: string[]): Promise<void> {
    const shown = this.json ? [printableJson(JSON.stringify(value))] : lines.map(printable);
    return this.write(shown.map((line) => `${line}\n`).join(""));
  }

  /** Prints rows under headings, or notes `none`. With `--json` it does nothing: print each value as a result. */
  async table(headings: string[], rows: (string | number)[][], none: string): Promise<void> {
    if (this.json) return;
    if (rows.length > 0) await this.result(undefined, columnsOf([headings, ...rows]));
    else this.note(none);
  }

  /** A line for the person who is watching, unless `--quiet`. */
  note(text: string): void {
    if (!this.#quiet) this.error(text);
  }

  error(text: string): void {
    this.#clear();
    stderr.write(`${printable(text)}\n`);
  }

  /** Call it as often as you like: it redraws one line on a terminal, and otherwise logs one every few seconds. */
  progress(text: string): void {
    if (this.#quiet || monotonicNow() - this.#progressAt < (stderr.isTTY ? REDRAW_MS : LOG_EVERY_MS)) return;
    this.#progressAt = monotonicNow();
    this.#hasProgress = stderr.isTTY;
    stderr.write(
      stderr.isTTY ? CLEAR_LINE + printable(text).slice(0, (stderr.columns || 80) - 1) : `${printable(text)}\n`,
    );
  }

  #clear(): void {
    if (this.#hasProgress) stderr.write(CLEAR_LINE);
    this.#hasProgress = false;
  }
}
