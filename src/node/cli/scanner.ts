import { TidelogError } from "../../protocol/errors.ts";
import { MAX_RECORD_CHARS } from "./limits.ts";

/** The text of one JSON value, not checked yet, and the line on which it starts. */
export interface RawRecord {
  text: string;
  line: number;
}

/** Between values: white space, a byte-order mark where two files were joined, and the end mark of DOS. */
const BLANK = " \t\r\n\u00a0\ufeff\x1a";

/**
 * Cuts text that arrives in pieces into JSON values, without parsing them. The text is values one after another, on
 * one line each or on many, or else one array, whose elements are the values.
 */
export class Scanner {
  #line = 1;
  #previous = "";
  #shape: "unknown" | "values" | "array" | "closed array" = "unknown";
  /** The value that is being read, as far as earlier pieces had it. */
  #open: RawRecord | undefined;
  #depth = 0;
  #inString = false;
  #escaped = false;

  /** The line that the text has reached. */
  get line(): number {
    return this.#line;
  }

  /** The line to blame for what `push` or `end` has thrown. */
  get startLine(): number {
    return this.#open?.line ?? this.#line;
  }

  /** Calls `found` with each value that ends in this piece. */
  push(piece: string, found: (record: RawRecord) => void): void {
    let from = 0;
    for (let at = 0; at < piece.length; at++) {
      const char = piece[at] as string;
      const isBreak = char === "\n" || char === "\r";
      if (isBreak && !(char === "\n" && this.#previous === "\r")) this.#line++;
      this.#previous = char;
      if (this.#inString) {
        if (isBreak) throw new TidelogError("invalid_json", "A string is not closed by the end of its line");
        this.#inString = this.#escaped || char !== '"';
        this.#escaped = !this.#escaped && char === "\\";
        continue;
      }
      // A number, a word or a string ends at what follows it.
      if (
        this.#open &&
        this.#depth === 0 &&
        (BLANK.includes(char) || (this.#shape === "array" && ",]".includes(char)))
      ) {
        this.#close(piece.slice(from, at), found);
      }
      if (!this.#open) {
        if (this.#skips(char)) continue;
        this.#open = { text: "", line: this.#line };
        from = at;
      }
      if (char === '"') this.#inString = true;
      else if (char === "{" || char === "[") this.#depth++;
      else if ((char === "}" || char === "]") && --this.#depth <= 0) this.#close(piece.slice(from, at + 1), found);
    }
    if (this.#open) this.#extend(this.#open, piece.slice(from));
  }

  end(found: (record: RawRecord) => void): void {
    if (this.#depth > 0 || this.#inString) throw new TidelogError("invalid_json", "The value is never closed");
    if (this.#shape === "array") throw new TidelogError("invalid_json", "The array is never closed: is it cut short?");
    if (this.#open) this.#close("", found);
  }

  /** Whether a character outside any value starts none. */
  #skips(char: string): boolean {
    if (BLANK.includes(char)) return true;
    const shape = this.#shape;
    if (shape === "closed array") {
      throw new TidelogError("invalid_json", "More follows the array: give one array, or values one after another");
    }
    if (shape === "unknown") this.#shape = char === "[" ? "array" : "values";
    else if (shape === "array" && char === "]") this.#shape = "closed array";
    return this.#shape !== "values" && (this.#shape !== shape || char === ",");
  }

  #extend(record: RawRecord, text: string): void {
    record.text += text;
    if (record.text.length <= MAX_RECORD_CHARS) return;
    throw new TidelogError("too_large", `The value is not closed within ${MAX_RECORD_CHARS} characters`);
  }

  #close(rest: string, found: (record: RawRecord) => void): void {
    const record = this.#open as RawRecord;
    this.#extend(record, rest);
    found(record);
    this.#open = undefined;
    this.#depth = 0;
  }
}
