import type { ErrorCode } from "../../src/protocol/errors.ts";
import { MAX_PRODUCER_OUTCOMES, PRODUCER_MEMORY_MS } from "../../src/protocol/limits.ts";
import type { TopicCore } from "../topic/core.ts";
import type { TableSet } from "../topic/tables.ts";
import { SCHEDULED } from "./commit.ts";
import { sweep } from "./sweep.ts";

export const PRODUCER_TABLES: TableSet = {
  name: "producers",
  migrations: [
    "CREATE TABLE producers (key TEXT PRIMARY KEY, time INTEGER NOT NULL, mark TEXT NOT NULL) WITHOUT ROWID",
  ],
};

/** What became of an event: its position, `SCHEDULED`, or the code that it was refused with. */
export type Fate = number | ErrorCode;

/** Consecutive sequence numbers with consecutive positions, or all with the same other fate. */
type Run = [seq: number, count: number, fate: Fate];

interface Mark {
  /** Every number up to this one has been seen, and what became of it is forgotten. */
  floor: number;
  /** In the order of their numbers. */
  runs: Run[];
}

/** Settled runs are kept for a while, for a tab that sends again what another tab has already delivered. */
const SPARE_RUNS = 8;
const MAX_RUNS = MAX_PRODUCER_OUTCOMES + SPARE_RUNS;

function fateWithin([first, , fate]: Run, seq: number): Fate {
  return typeof fate === "number" && fate !== SCHEDULED ? fate + seq - first : fate;
}

/** One row of state for a key that starts with a token subject, so that nobody can use up another's numbers. */
export class ProducerRow<T> {
  readonly value: T | undefined;
  readonly #core: TopicCore;
  readonly #key: string;

  constructor(core: TopicCore, key: string[]) {
    this.#core = core;
    this.#key = JSON.stringify(key);
    core.tables.open(PRODUCER_TABLES);
    const [row] = core.sql.exec<{ mark: string }>("SELECT mark FROM producers WHERE key = ?", this.#key).toArray();
    this.value = row && JSON.parse(row.mark);
  }

  save(value: T): void {
    const now = Date.now();
    this.#core.sql.exec("INSERT OR REPLACE INTO producers VALUES (?, ?, ?)", this.#key, now, JSON.stringify(value));
    if (this.value === undefined) sweep(this.#core, "producers", now - PRODUCER_MEMORY_MS);
  }
}

/** What a topic remembers of one producer: a high-water mark, and the fates of its recent events. */
export class Producer {
  readonly #row: ProducerRow<Mark>;
  readonly #mark: Mark;
  #changed = false;

  constructor(core: TopicCore, subject: string, producer: string) {
    this.#row = new ProducerRow(core, [subject, producer]);
    this.#mark = this.#row.value ?? { floor: 0, runs: [] };
  }

  /** The highest number seen. */
  get highest(): number {
    const last = this.#mark.runs.at(-1);
    return last ? last[0] + last[1] - 1 : this.#mark.floor;
  }

  /** `undefined` for a number that is new, even one that later numbers have overtaken. */
  fateOf(seq: number): Fate | "forgotten" | undefined {
    if (seq <= this.#mark.floor) return "forgotten";
    const run = this.#mark.runs[this.#runAtOrBefore(seq)];
    return run && seq < run[0] + run[1] ? fateWithin(run, seq) : undefined;
  }

  record(seq: number, fate: Fate): void {
    const at = this.#runAtOrBefore(seq);
    const run = this.#mark.runs[at];
    if (run && seq === run[0] + run[1] && fate === fateWithin(run, seq)) run[1]++;
    else this.#mark.runs.splice(at + 1, 0, [seq, 1, fate]);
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
