import { appendFile, writeFile } from "node:fs/promises";
import { sleep } from "../../handlers/sleep.ts";
import { fromProblem, type Problem, quote, TidelogError } from "../../protocol/errors.ts";
import type { PublishFrame, Results } from "../../protocol/frames.ts";
import { MAX_FRAME_BYTES, MAX_FRAME_EVENTS } from "../../protocol/limits.ts";
import { advance, type Offset } from "../../protocol/offset.ts";
import { Api, pathOf } from "./api.ts";
import { type Invocation, usageError } from "./command.ts";
import type { Convert, Input } from "./input.ts";
import { MAX_SHOWN_REFUSALS } from "./limits.ts";
import type { RawRecord } from "./scanner.ts";
import { plural } from "./terminal.ts";

export const REJECTS = { value: "file", help: "Write events that the topic refuses to this new file" } as const;

/** What a frame's events may take, beside its first line. */
export const FRAME_ROOM = MAX_FRAME_BYTES - 1024;

export interface SenderOptions {
  topic: string;
  /** Events are numbered from 1 under this id, and the topic stores each number once. */
  producer(): string;
  verbatim?: boolean;
  rejects?: string;
}

export interface Tally {
  stored: number;
  scheduled: number;
  /** They were in the topic already. */
  duplicates: number;
  refused: number;
  /** The last event's. */
  offset?: Offset;
}

function frameful(records: RawRecord[], from: number): RawRecord[] {
  const most = records.slice(from, from + MAX_FRAME_EVENTS);
  let bytes = 0;
  const over = most.findIndex(({ text }) => {
    bytes += Buffer.byteLength(text) + 1;
    return bytes > FRAME_ROOM;
  });
  return over < 0 ? most : most.slice(0, Math.max(over, 1));
}

/** Sends events in order, a frame at a time. A frame that is sent again adds nothing twice. */
export class Sender {
  readonly tally: Tally = { stored: 0, scheduled: 0, duplicates: 0, refused: 0 };
  /** Why the first refused event was. */
  refusal: Problem | undefined;
  readonly #invocation: Pick<Invocation, "client" | "signal" | "terminal">;
  readonly #options: SenderOptions;
  readonly #api: Api;
  #done = 0;
  /** It stops before a refused event, so that the topic tells a later run of the refusal too. */
  #settled = 0;
  #shown = 0;

  constructor(invocation: Pick<Invocation, "client" | "signal" | "terminal">, options: SenderOptions) {
    this.#invocation = invocation;
    this.#options = options;
    this.#api = new Api(invocation);
  }

  get summary(): string {
    const { stored, scheduled, duplicates, refused } = this.tally;
    const others = Object.entries({ scheduled, "there already": duplicates, refused }).filter(([, count]) => count > 0);
    const counts = others.map(([what, count]) => `${count.toLocaleString("en-US")} ${what}`);
    return [`${plural(stored, "event")} stored`, ...counts].join(", ");
  }

  /** Sends all of `input`, prints the tally, and throws if any event was refused. `hint` follows a run that broke off. */
  async sendAll(input: Input, convert: Convert, hint: () => string): Promise<void> {
    const { terminal } = this.#invocation;
    const { rejects } = this.#options;
    if (rejects) {
      await writeFile(rejects, "", { flag: "wx" }).catch((cause: NodeJS.ErrnoException) => {
        throw cause.code === "EEXIST" ? usageError(`${quote(rejects)} exists: name a new file for --rejects`) : cause;
      });
    }
    try {
      for await (const records of input.records(convert)) {
        await this.send(records, input.name);
        terminal.progress(this.summary + input.progress);
      }
    } catch (error) {
      if (this.#done > 0) terminal.note(`Stopped with ${this.summary}. ${hint()}`);
      throw error;
    }
    await terminal.result(this.tally, [this.summary]);
    if (!this.refusal) return;
    const where = rejects ? `they are in ${rejects}` : "--rejects <file> collects such events";
    throw new TidelogError(this.refusal.code, `The topic refused ${plural(this.tally.refused, "event")}: ${where}`);
  }

  /** Refusals are counted, and with a `source` printed by their lines. */
  async send(records: RawRecord[], source?: string): Promise<void> {
    const { topic, producer, verbatim } = this.#options;
    for (let at = 0; at < records.length; ) {
      const batch = frameful(records, at);
      const frame: PublishFrame = {
        op: "publish",
        producer: producer(),
        seq: this.#done + 1,
        settled: this.#settled,
        verbatim,
      };
      const body = [JSON.stringify(frame), ...batch.map(({ text }) => text)].join("\n");
      const options = { method: "POST", body, attempts: "a while" } as const;
      const { outcomes } = await this.#api.json<Results["publish"]>(`${pathOf(topic)}/frames`, options);
      for (const { count, offset, duplicate, error } of outcomes) {
        if (error?.retryable) {
          // Any other may last for hours, as a full database does.
          if (error.code !== "rate_limited") throw fromProblem(error);
          await sleep(error.retryAfter ?? 1000, this.#invocation.signal);
          break;
        }
        if (error) await this.#refuse(records.slice(at, at + count), error, source);
        else this.tally[duplicate ? "duplicates" : offset ? "stored" : "scheduled"] += count;
        if (offset) this.tally.offset = advance(offset, count - 1);
        at += count;
        this.#done += count;
        if (!this.refusal) this.#settled = this.#done;
      }
    }
  }

  async #refuse(records: RawRecord[], error: Problem, source: string | undefined): Promise<void> {
    this.refusal ??= error;
    this.tally.refused += records.length;
    const { rejects } = this.#options;
    if (rejects) await appendFile(rejects, records.map(({ text }) => `${text}\n`).join(""));
    if (!source || this.#shown++ >= MAX_SHOWN_REFUSALS) return;
    const lines =
      records.length > 1 ? `lines ${records[0]?.line} to ${records.at(-1)?.line}` : `line ${records[0]?.line}`;
    this.#invocation.terminal.error(`${source}, ${lines}: ${error.detail}`);
  }
}
