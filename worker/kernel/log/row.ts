/** Between the messages of a row. No message holds a line break, so `[${body}]` is JSON and splitting needs no parser. */
export const SEPARATOR = ",\n";

const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** One JSON message in the log. */
export interface Entry {
  position: number;
  /** When it was appended. */
  time: number;
  /** Its JSON, as stored. */
  text: string;
}

export function concatBytes(parts: Uint8Array[], separator?: Uint8Array): Uint8Array {
  if (parts.length === 1) return parts[0] as Uint8Array;
  const gap = separator?.length ?? 0;
  const length = parts.reduce((size, part) => size + part.length + gap, -gap);
  const whole = new Uint8Array(Math.max(0, length));
  let at = 0;
  for (const [index, part] of parts.entries()) {
    if (separator && index > 0) whole.set(separator, at - gap);
    whole.set(part, at);
    at += part.length + gap;
  }
  return whole;
}

/** Messages that are stored together: many JSON messages, or one piece of a byte stream. */
export class Row {
  /** The position at which the row ends. */
  readonly last: number;
  readonly count: number;
  readonly time: number;
  readonly body: Uint8Array;
  /** The messages' positions, once some have been removed. Otherwise they run up to `last` one by one. */
  readonly holed: number[] | undefined;
  #text: string | undefined;
  #entries: Entry[] | undefined;

  constructor(last: number, count: number, time: number, body: Uint8Array | string, holed?: number[]) {
    this.last = last;
    this.count = count;
    this.time = time;
    this.holed = holed;
    this.body = typeof body === "string" ? encoder.encode(body) : body;
    if (typeof body === "string") this.#text = body;
  }

  /** The position of the first message. */
  get first(): number {
    return this.positionAt(0);
  }

  get text(): string {
    this.#text ??= decoder.decode(this.body);
    return this.#text;
  }

  get entries(): Entry[] {
    const { time } = this;
    this.#entries ??=
      this.count === 0
        ? []
        : this.text.split(SEPARATOR).map((text, at) => ({ position: this.positionAt(at), time, text }));
    return this.#entries;
  }

  positionAt(index: number): number {
    return this.holed?.[index] ?? this.last - this.count + 1 + index;
  }

  /** This row with only some of its messages, ending at `last`. */
  with(entries: Entry[], last = this.last): Row {
    const positions = entries.map(({ position }) => position);
    const whole = positions[0] === last - positions.length + 1;
    const text = entries.map((entry) => entry.text).join(SEPARATOR);
    return new Row(last, entries.length, this.time, text, whole ? undefined : positions);
  }
}
