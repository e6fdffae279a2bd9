import { type ErrorCode, quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { PublishFrame } from "../../../src/protocol/frames.ts";
import { MAX_NAME_CHARS, MAX_PRODUCER_OUTCOMES, PRODUCER_MEMORY_MS } from "../../../src/protocol/limits.ts";
import type { Hooks } from "../hooks.ts";
import type { Given } from "../input.ts";
import { fingerprint } from "../log/fingerprint.ts";
import { RECEIPT_SPAN, type Receipt } from "../log/receipts.ts";
import type { TableSet } from "../storage/tables.ts";
import { SCHEDULED, type Topic, type Write } from "../topic.ts";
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

function runAtOrBefore(runs: Run[], seq: number): number {
  return runs.findLastIndex(([first]) => first <= seq);
}

/** Puts a run in its place, as part of the one before if it continues that. */
function addRun(runs: Run[], added: Run): void {
  const [seq, count, result] = added;
  const at = runAtOrBefore(runs, seq);
  const run = runs[at];
  if (run && seq === run[0] + run[1] && result === resultWithin(run, seq)) run[1] += count;
  else runs.splice(at + 1, 0, added);
}

function findRow<T>({ sql, tables }: Topic, key: string): T | undefined {
  if (!tables.has(PRODUCER_TABLES)) return undefined;
  const [row] = sql.exec<{ mark: string }>("SELECT mark FROM producers WHERE key = ?", key).toArray();
  return row && JSON.parse(row.mark);
}

function saveRow(topic: Topic, key: string, value: unknown, isNew: boolean): void {
  const now = Date.now();
  topic.tables.open(PRODUCER_TABLES);
  topic.sql.exec("INSERT OR REPLACE INTO producers VALUES (?, ?, ?)", key, now, JSON.stringify(value));
  if (isNew) sweep(topic, "producers", now - PRODUCER_MEMORY_MS);
}

/** One row of state for a key that starts with a token subject, so that nobody can use up another's numbers. */
export class ProducerRow<T> {
  readonly value: T | undefined;
  readonly #topic: Topic;
  readonly #key: string;

  constructor(topic: Topic, key: string[]) {
    this.#topic = topic;
    this.#key = JSON.stringify(key);
    this.value = findVeiled(topic, this.#key, (each) => findRow<T>(topic, each));
  }

  save(value: T): void {
    saveRow(this.#topic, this.#key, value, this.value === undefined);
  }
}

/** What a topic remembers of one producer: a high-water mark, and the results of its recent events. */
export class Producer {
  readonly #topic: Topic;
  readonly #key: string;
  /** Its row has a key in plain text, as earlier releases wrote it. Receipts cannot name that. */
  readonly #isPlain: boolean;
  readonly #isNew: boolean;
  readonly #mark: Mark;
  /** What `record` has been told. */
  readonly #recorded: Run[] = [];
  #isAheadOfRow = false;

  /** Within a commit, give its `write`, so that the producer's earlier frames in it count. */
  static of(topic: Topic, subject: string, producer: string, write?: Write): Producer {
    const plain = JSON.stringify([subject, producer]);
    const mark = findRow<Mark>(topic, plain);
    return mark ? new Producer(topic, plain, [], mark) : new Producer(topic, fingerprint(plain), write?.receipts ?? []);
  }

  /** Puts what the log's receipts say in their producers' rows. To do so again writes nothing. */
  static fileReceipts(topic: Topic): void {
    for (const key of new Set(topic.log.receipts.map(([producer]) => producer))) {
      const producer = new Producer(topic, key, []);
      if (producer.#isAheadOfRow) producer.#saveRow();
    }
  }

  private constructor(topic: Topic, key: string, uncommitted: Receipt[], plain?: Mark) {
    const stored = plain ?? findRow<Mark>(topic, key);
    this.#topic = topic;
    this.#key = key;
    this.#isPlain = !!plain;
    this.#isNew = !stored;
    this.#mark = stored ?? { floor: 0, runs: [] };
    for (const [producer, seq, count, position, settled] of [...topic.log.receipts, ...uncommitted]) {
      if (producer !== key || this.resultOf(seq) !== undefined) continue;
      addRun(this.#mark.runs, [seq, count, position]);
      this.#dropSettled(settled);
      this.#isAheadOfRow = true;
    }
  }

  /** The highest number seen. */
  get highest(): number {
    const last = this.#mark.runs.at(-1);
    return last ? last[0] + last[1] - 1 : this.#mark.floor;
  }

  /** `undefined` for a number that is new, even one that later numbers have overtaken. */
  resultOf(seq: number): SeqResult | "forgotten" | undefined {
    const { floor, runs } = this.#mark;
    if (seq <= floor) return "forgotten";
    const run = runs[runAtOrBefore(runs, seq)];
    return run && seq < run[0] + run[1] ? resultWithin(run, seq) : undefined;
  }

  record(seq: number, result: SeqResult): void {
    addRun(this.#mark.runs, [seq, 1, result]);
    addRun(this.#recorded, [seq, 1, result]);
  }

  /** Stores what was recorded: as a receipt if it is one short run of `write`'s messages, and otherwise in the row. */
  save(settled: number, write: Write): void {
    const [run, another] = this.#recorded;
    if (!run) return;
    this.#dropSettled(settled);
    const [seq, count, position] = run;
    const isInCommit = typeof position === "number" && position > this.#topic.log.tail;
    const fits = !another && count < RECEIPT_SPAN && write.receipts.length < RECEIPT_SPAN;
    if (isInCommit && fits && !this.#isPlain) write.receipts.push([this.#key, seq, count, position, settled]);
    else this.#saveRow();
  }

  #saveRow(): void {
    saveRow(this.#topic, this.#key, this.#mark, this.#isNew);
  }

  /** Forgets the older runs that the producer has settled. */
  #dropSettled(settled: number): void {
    const { runs } = this.#mark;
    let dropped = 0;
    for (const [seq, count] of runs) {
      const left = runs.length - dropped;
      if (left <= SPARE_RUNS || (left <= MAX_RUNS && seq + count - 1 > settled)) break;
      this.#mark.floor = seq + count - 1;
      dropped++;
    }
    runs.splice(0, dropped);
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
