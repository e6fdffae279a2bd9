import { quote, TidelogError } from "../protocol/errors.ts";
import { checkJsonValue, exceedsBytes } from "../protocol/json.ts";
import { MAX_PIECE_BYTES } from "../protocol/streams.ts";
import { BACKLOG_CHARS } from "./limits.ts";

/** Gives one part in place of two that follow each other, if there is one. */
export type Join = (before: never, part: never) => unknown;

/** The JSON of some text or parts, and its length in the stream. */
export interface Taken {
  json: string;
  length: number;
}

function encodePart(part: unknown): string {
  if (part === undefined || ArrayBuffer.isView(part)) {
    const given = part ? "bytes: decode them with a TextDecoderStream" : "undefined";
    throw new TidelogError("invalid_argument", `A chunk must be text or JSON, not ${given}`);
  }
  checkJsonValue([part], "A chunk");
  const json = JSON.stringify(part);
  if (!exceedsBytes(json, MAX_PIECE_BYTES - 2)) return json;
  throw new TidelogError("too_large", `A part of a stream may be ${MAX_PIECE_BYTES / 1024} KiB at most`);
}

/** The chunks that a source has given and the topic has yet to get. The first decides between text and parts. */
export class Backlog {
  #isText: boolean | undefined;
  /** Text, or the JSON of each part. */
  #chunks: string[] = [];
  #chars = 0;
  readonly #join: Join | undefined;

  constructor(join: Join | undefined) {
    this.#join = join;
  }

  get isEmpty(): boolean {
    return this.#chars === 0;
  }

  get isFull(): boolean {
    return this.#chars >= BACKLOG_CHARS;
  }

  add(chunk: unknown): void {
    this.#isText ??= typeof chunk === "string";
    if (this.#isText && typeof chunk !== "string") {
      throw new TidelogError("invalid_argument", `A stream that began with text cannot go on with ${quote(chunk)}`);
    }
    const last = this.#chunks.at(-1);
    const canJoin = !this.#isText && last && last.length < BACKLOG_CHARS / 4;
    const joined = canJoin ? this.#join?.(JSON.parse(last) as never, chunk as never) : undefined;
    const text = this.#isText ? (chunk as string) : encodePart(joined ?? chunk);
    if (joined !== undefined) this.#chars -= this.#chunks.pop()?.length ?? 0;
    if (text) this.#chunks.push(text);
    this.#chars += text.length;
  }

  /** As much as one write carries. */
  take(): Taken {
    if (this.isEmpty) return { json: "null", length: 0 };
    return this.#isText ? this.#takeText() : this.#takeParts();
  }

  #takeText(): Taken {
    const all = this.#chunks.join("");
    const splitsPair = (all.codePointAt(BACKLOG_CHARS - 1) ?? 0) > 0xffff;
    const text = all.slice(0, splitsPair ? BACKLOG_CHARS - 1 : BACKLOG_CHARS);
    this.#chars -= text.length;
    this.#chunks = this.isEmpty ? [] : [all.slice(text.length)];
    return { json: JSON.stringify(text), length: text.length };
  }

  #takeParts(): Taken {
    let chars = 0;
    const beyond = this.#chunks.findIndex((json, at) => {
      chars += json.length;
      return at > 0 && chars > BACKLOG_CHARS;
    });
    const parts = this.#chunks.splice(0, beyond < 0 ? Infinity : beyond);
    for (const json of parts) this.#chars -= json.length;
    return { json: `[${parts.join(",")}]`, length: parts.length };
  }
}
