import { type ErrorCode, quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { PublishFrame } from "../../../src/protocol/frames.ts";
import { MAX_NAME_CHARS, MAX_PRODUCER_OUTCOMES, PRODUCER_MEMORY_MS } from "../../../src/protocol/limits.ts";
import type { Hooks } from "../hooks.ts";
import type { Given } from "../input.ts";
import type { TableSet } from "../storage/tables.ts";
import { SCHEDULED, type Topic } from "../topic.ts";
import { sweep, sweepAll } from "./sweep.ts";
import { findVeiled, veilSubject } from "./veil.ts";

export const PRODUCER_TABLES: TableSet = {
  name: "producers",
  migrations: [
    "CREATE TABLE producers (key TEXT PRIMARY KEY, time INTEGER NOT NULL, mark TEXT NOT NULL) WITHOUT ROWID",
  ],
};

/** What became of an event: its position, `SCHEDULED`, or the code that it was refused with. */
export type SeqResult = number | ErrorCode;

/** Consecutive sequence numbers with consecutive positions, or all with the same other result. */
type Run = [seq: number, count: number, result: SeqResult];

interface Mark {
  /** Every number up to this one has been seen, and what became of it is forgotten. */
  floor: number;
  /** In the order of their numbers. */
  runs: Run[];
}

/** How a producer numbers the events of one request, as a `PublishFrame` has it. */
export type Numbering = Pick<PublishFrame, "producer" | "seq" | "after" | "settled">;

const PRODUCER_ID = new RegExp(`^[\\w.:-]{1,${MAX_NAME_CHARS}}$`);

export function parseNumbering({ producer, seq, after = 0, settled = 0 }: Given, lines: string[]): Numbering {
  const refuse = (why: string): never => {
    throw new TidelogError("invalid_frame", `A publish frame needs ${why}`);
  };
  if (typeof producer !== "string" || !PRODUCER_ID.test(producer)) {
    return refuse(`a producer of 1 to ${MAX_NAME_CHARS} letters, digits and "_.:-", not ${quote(producer)}`);
  }
  const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;
  if (!(isCount(seq) && isCount(after) && isCount(settled)) || seq < 1 || !isCount(seq + lines.length)) {
    return refuse("whole numbers for seq (from 1), after and settled");
  }
  if (lines.length === 0) refuse("at least one event, each on a line of its own");
  return { producer, seq, after, settled };
}

export function outOfOrder(): TidelogError {
  return new TidelogError("out_of_order", "An earlier frame of this producer was not taken: send that one first");
}

/** Settled runs are kept for a while, for a tab that sends again what another tab has already delivered. */
const SPARE_RUNS = 8;
const MAX_RUNS = MAX_PRODUCER_OUTCOMES + SPARE_RUNS;

function resultWithin([first, , result]: Run, seq: number): SeqResult {
  return typeof result === "number" && result !== SCHEDULED ? result + seq - first : result;
}

/** One row of state for a key that starts with a token subject, so that nobody can use up another's numbers. */
export class ProducerRow<T> {
  readonly value: T | undefined;
  readonly #topic: Topic;
  readonly #key: string;

  constructor(topic: Topic, key: string[]) {
    this.#topic = topic;
    this.#key = JSON.stringify(key);
    const query = "SELECT mark FROM producers WHERE key = ?";
    const find = (key: string): { mark: string } | undefined =>
      topic.sql.exec<{ mark: string }>(query, key).toArray()[0];
    const row = topic.tables.has(PRODUCER_TABLES) ? findVeiled(topic, this.#key, find) : undefined;
    this.value = row && JSON.parse(row.mark);
  }

  save(value: T): void {
    const now = Date.now();
    this.#topic.tables.open(PRODUCER_TABLES);
    this.#topic.sql.exec("INSERT OR REPLACE INTO producers VALUES (?, ?, ?)", this.#key, now, JSON.stringify(value));
    if (this.value === undefined) sweep(this.#topic, "producers", now - PRODUCER_MEMORY_MS);
  }
}

/** What a topic remembers of one producer: a high-water mark, and the results of its recent events. */
export class Producer {
  readonly #row: ProducerRow<Mark>;
  readonly #mark: Mark;
  #changed = false;

  constructor(topic: Topic, subject: string, producer: string) {
    this.#row = new ProducerRow(topic, [subject, producer]);
    this.#mark = this.#row.value ?? { floor: 0, runs: [] };
  }

  /** The highest number seen. */
  get highest(): number {
    const last = this.#mark.runs.at(-1);
    return last ? last[0] + last[1] - 1 : this.#mark.floor;
  }

  /** `undefined` for a number that is new, even one that later numbers have overtaken. */
  resultOf(seq: number): SeqResult | "forgotten" | undefined {
    if (seq <= this.#mark.floor) return "forgotten";
    const run = this.#mark.runs[this.#runAtOrBefore(seq)];
    return run && seq < run[0] + run[1] ? resultWithin(run, seq) : undefined;
  }

  record(seq: number, result: SeqResult): void {
    const at = this.#runAtOrBefore(seq);
    const run = this.#mark.runs[at];
    if (run && seq === run[0] + run[1] && result === resultWithin(run, seq)) run[1]++;
    else this.#mark.runs.splice(at + 1, 0, [seq, 1, result]);
    this.#changed = true;
  }

  /** Stores the mark, without the older runs that the producer has settled. */
  save(settled: number): void {
    if (!this.#changed) return;
    const { runs } = this.#mark;
    let dropped = 0;
    for (const [seq, count] of runs) {
      const left = runs.length - dropped;
      if (left <= SPARE_RUNS || (left <= MAX_RUNS && seq + count - 1 > settled)) break;
      this.#mark.floor = seq + count - 1;
      dropped++;
    }
    this.#row.save({ floor: this.#mark.floor, runs: runs.slice(dropped) });
  }

  #runAtOrBefore(seq: number): number {
    return this.#mark.runs.findLastIndex(([first]) => first <= seq);
  }
}

export function producerHooks(topic: Topic): Hooks {
  const before = (): number => Date.now() - PRODUCER_MEMORY_MS;
  return {
    reclaim: () => (topic.tables.has(PRODUCER_TABLES) ? sweepAll(topic, "producers", before) : []),
    erase: ({ selector: { authid } }) =>
      authid && topic.tables.has(PRODUCER_TABLES) ? veilSubject(topic, "producers", authid) : [],
  };
}
