import type { TidelogError } from "../../../protocol/errors.ts";
import { randomId } from "../../../protocol/names.ts";
import { MAX_CLAIM_BYTES } from "../limits.ts";
import { reasonOf } from "../refusals.ts";
import { type Database, deleteSome, listOf } from "./database.ts";

interface Candidate {
  seq: string | number;
  topic: string;
  event_key: string;
}

export interface ClaimedRow extends Candidate {
  id: string;
  event: string;
  attempts: number;
  claim: string;
  created_at: string | number;
}

const orderKeyOf = (row: Candidate): string => JSON.stringify([row.topic, row.event_key]);

/**
 * The relay's side of an outbox table. A pending row is free, or held until `due_at`: by a claim, which holds up its
 * key, or by a wait after a failure, which holds up its topic. No position is kept, so a late commit cannot be skipped.
 *
 * A batch has, for each of its rows, every earlier pending row of that key. With the topic's deduplication, that keeps
 * order even if a relay whose claim has expired is still sending.
 */
export class OutboxRows {
  readonly database: Database;
  readonly table: string;

  constructor(database: Database, table: string) {
    this.database = database;
    this.table = table;
  }

  /** Claims the next batch. It gives `undefined` if no row is free, and an empty batch if another relay was quicker. */
  async claim(batchSize: number, ms: number): Promise<ClaimedRow[] | undefined> {
    const { table } = this;
    const { query, dialect } = this.database;
    const held = `${table} WHERE state = 'pending' AND due_at > ${dialect.now}`;
    const free = await query<Candidate & { size: number }>(
      `SELECT seq, topic, event_key, ${dialect.size}(event) AS size FROM ${table} WHERE state = 'pending'
       AND (topic, event_key) NOT IN (SELECT topic, event_key FROM ${held})
       AND topic NOT IN (SELECT topic FROM ${held} AND claim IS NULL)
       ORDER BY seq LIMIT ${batchSize}`,
    );
    let bytes = 0;
    const wanted = free.filter((row, at) => {
      bytes += Number(row.size);
      return at === 0 || bytes <= MAX_CLAIM_BYTES;
    });
    if (wanted.length === 0) return undefined;

    const claim = randomId();
    await this.#update(wanted, `claim = ?, due_at = ${this.#after(ms)}`, `due_at <= ${dialect.now}`, claim);
    const won = await query<ClaimedRow>(
      `SELECT seq, id, topic, event_key, event, attempts, claim, created_at FROM ${table}
       WHERE seq IN (${listOf(wanted.map(({ seq }) => seq))}) AND claim = ? ORDER BY seq`,
      claim,
    );
    // Where another relay took a row in the meantime, the later rows of that key are not ours to send.
    const ours = new Set(won.map(({ seq }) => seq));
    const lost = new Map<string, bigint>();
    for (const row of wanted.toReversed()) if (!ours.has(row.seq)) lost.set(orderKeyOf(row), BigInt(row.seq));
    const isBehind = (row: ClaimedRow): boolean => BigInt(row.seq) > (lost.get(orderKeyOf(row)) ?? Infinity);
    await this.#settle(won.filter(isBehind), "due_at = 0");
    return won.filter((row) => !isBehind(row));
  }

  /** Needs no claim: the rows are in the topic, whoever holds them now. */
  markSent(rows: readonly ClaimedRow[]): Promise<void> {
    return this.#update(rows, `state = 'sent', claim = NULL, due_at = ${this.#after(0)}`, "1 = 1");
  }

  markFailed(rows: readonly ClaimedRow[], error: TidelogError): Promise<void> {
    const set = `state = 'failed', attempts = attempts + 1, last_error = ?, due_at = ${this.#after(0)}`;
    return this.#settle(rows, set, reasonOf(error));
  }

  postpone(rows: readonly ClaimedRow[], error: TidelogError, ms: number): Promise<void> {
    return this.#settle(rows, `attempts = attempts + 1, last_error = ?, due_at = ${this.#after(ms)}`, reasonOf(error));
  }

  /** Deletes some of the rows that were sent more than `ms` ago. */
  prune(ms: number): Promise<number> {
    return deleteSome(this.database, [this.table, "seq"], `state = 'sent' AND due_at <= ${this.#after(-ms)}`);
  }

  #after(ms: number): string {
    return `${this.database.dialect.now} + (${Math.round(Math.max(-1e14, Math.min(ms, 1e14)))})`;
  }

  /** Ends the claim on rows, unless it has passed to another relay. */
  #settle(rows: readonly ClaimedRow[], set: string, ...texts: string[]): Promise<void> {
    return this.#update(rows, `${set}, claim = NULL`, "claim = ?", ...texts, rows[0]?.claim ?? "");
  }

  async #update(rows: readonly Candidate[], set: string, where: string, ...texts: string[]): Promise<void> {
    if (rows.length === 0) return;
    const { query, dialect } = this.database;
    const picked = `seq IN (${listOf(rows.map(({ seq }) => seq))}) AND state = 'pending' AND ${where}`;
    await query(`UPDATE ${this.table}${dialect.byKey} SET ${set} WHERE ${picked}`, ...texts);
  }
}
