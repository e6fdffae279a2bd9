import type { Ack, AckResult } from "../../protocol/groups.ts";
import { MAX_FRAME_BYTES, MAX_FRAME_EVENTS } from "../../protocol/limits.ts";
import { startTimer } from "../deadline.ts";

/** What came of an ack. `"unknown"`: it was sent twice, and the first may be why its lease had gone. */
export type Heard = (fate: "done" | "lost" | "unknown" | { refused: string }) => void;

interface Waiting {
  ack: Ack;
  lines: string[] | undefined;
  heard: Heard;
}

/** Sends one frame, as often as it takes. `tries` counts how often. */
export type SendAcks = (acks: Ack[], lines: string[]) => Promise<AckResult & { tries: number }>;

/** How long an ack waits for others while there is more to handle. */
const LINGER_MS = 20;
/** So many are worth a frame at once. */
const ENOUGH_ACKS = 250;

/** No less than what it adds to a frame, in bytes. */
function sizeOf({ ack, lines = [] }: Waiting): number {
  const own = 128 + ack.lease.length + 6 * (ack.error?.length ?? 0);
  return lines.length === 0 ? own : own + new TextEncoder().encode(lines.join("\n")).length;
}

/** A member's acks: in order, in batches, one frame at a time. */
export class Acks {
  readonly #send: SendAcks;
  readonly #fail: (error: unknown) => void;
  readonly #waiting: Waiting[] = [];
  #sending: Promise<void> | undefined;
  #stopLingering: (() => void) | undefined;

  constructor(send: SendAcks, fail: (error: unknown) => void) {
    this.#send = send;
    this.#fail = fail;
  }

  /** Acks that have not been sent. */
  get size(): number {
    return this.#waiting.length;
  }

  add(ack: Ack, heard: Heard, lines?: string[]): void {
    if (this.#waiting.push({ ack, lines, heard }) >= ENOUGH_ACKS) void this.flush();
    else if (!this.#sending) this.#stopLingering ??= startTimer(LINGER_MS, () => this.flush());
  }

  /** Resolves when all have been answered, or have failed for good. */
  flush(): Promise<void> {
    this.#stopLingering?.();
    this.#stopLingering = undefined;
    this.#sending ??= this.#drain();
    return this.#sending;
  }

  async #drain(): Promise<void> {
    // The other acks of this turn join the frame.
    await undefined;
    try {
      while (this.#waiting.length > 0) await this.#sendFrame();
    } catch (error) {
      this.#waiting.length = 0;
      this.#fail(error);
    }
    this.#sending = undefined;
  }

  async #sendFrame(): Promise<void> {
    let bytes = 1024;
    let lineCount = 0;
    const over = this.#waiting.findIndex((each, at) => {
      bytes += sizeOf(each);
      lineCount += each.lines?.length ?? 0;
      return at > 0 && (at === MAX_FRAME_EVENTS || bytes > MAX_FRAME_BYTES || lineCount > MAX_FRAME_EVENTS);
    });
    const frame = this.#waiting.splice(0, over < 0 ? Infinity : over);
    const { lost, refused, tries } = await this.#send(
      frame.map(({ ack }) => ack),
      frame.flatMap(({ lines }) => lines ?? []),
    );
    const fates = new Map<string, Parameters<Heard>[0]>(lost.map((lease) => [lease, tries > 1 ? "unknown" : "lost"]));
    for (const { lease, error } of refused ?? []) fates.set(lease, { refused: error });
    for (const { ack, heard } of frame) heard(fates.get(ack.lease) ?? "done");
  }
}
