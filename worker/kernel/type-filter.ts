import { matchesAny } from "../../src/events/pattern.ts";
import { SCAN_BYTES } from "../../src/protocol/limits.ts";

/** Matches the types of many events against the same patterns, each type once, and bounds the work that it does. */
export class TypeFilter {
  readonly #patterns: readonly string[] | undefined;
  readonly #chars: number;
  readonly #segments: number;
  readonly #known = new Map<string, boolean>();
  #steps = 0;

  /** With no patterns, every type matches. */
  constructor(patterns: readonly string[] | undefined) {
    const joined = patterns?.join(".") ?? "";
    this.#patterns = patterns;
    this.#chars = joined.length;
    this.#segments = joined.split(".").length;
  }

  /** `undefined` once it has done enough for one request, and would have to do more. It always takes one type. */
  matches(type: string): boolean | undefined {
    if (!this.#patterns) return true;
    if (!this.#known.has(type) && this.#steps < SCAN_BYTES) {
      this.#known.set(type, matchesAny(this.#patterns, type));
      this.#steps += this.#chars + this.#segments * type.split(".").length;
    }
    return this.#known.get(type);
  }
}
