import type { Offset } from "../protocol/offset.ts";
import { MAX_HELD_CHARS } from "./limits.ts";
import type { Line } from "./lines.ts";

/** The stretch of the log that a timeline holds: at most `max` lines and `MAX_HELD_CHARS`, with none missing between them. */
export class Window {
  /** Oldest first. */
  lines: Line[] = [];
  /** Where to read backward from, if the log has earlier events. */
  before: Offset | undefined;
  /** Where to read forward from, if later events have been dropped to make room. */
  after: Offset | undefined;
  /** Changes when a page that was asked for earlier may no longer fit, or may hold an erased event. */
  edition = 0;
  readonly #max: number;

  constructor(max: number) {
    this.#max = max;
  }

  replace(lines: Line[], before: Offset | undefined): void {
    this.lines = lines;
    this.before = before;
    this.after = undefined;
    this.edition++;
  }

  /** Past the bound, the newest go. */
  prepend(lines: Line[], before: Offset | undefined): void {
    this.lines = lines.concat(this.lines);
    this.before = before;
    if (this.lines.splice(this.#fitting(this.lines)).length > 0) this.after = this.lines.at(-1)?.placed.offset;
  }

  append(lines: Line[], after: Offset | undefined): void {
    this.lines = this.lines.concat(lines);
    this.after = after;
  }

  /** Drops the oldest that are past the bound. */
  trim(): void {
    const excess = this.lines.length - this.#fitting(this.lines.toReversed());
    if (excess <= 0) return;
    this.lines = this.lines.slice(excess);
    this.before = this.lines[0]?.placed.offset;
  }

  erase(slots: readonly Offset[]): void {
    const erased = new Set(slots);
    this.lines = this.lines.filter(({ slot }) => !erased.has(slot));
    this.edition++;
  }

  /** How many of the first lines are within the bounds. */
  #fitting(lines: Line[]): number {
    let total = 0;
    const past = lines.findIndex(({ chars }) => {
      total += chars;
      return total > MAX_HELD_CHARS;
    });
    return Math.min(this.#max, past < 0 ? lines.length : past);
  }
}
