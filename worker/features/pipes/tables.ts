import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { isStreamEvent, type StreamEvent, type StreamState } from "../../../src/protocol/streams.ts";
import { parseEvent, type TableSet, type Topic } from "../../kernel/index.ts";

/**
 * An open stream is one row, which each write replaces: chunks in the log would be billed again when they were
 * deleted. `stream_events` finds the events that hold a stream's content or its end.
 */
export const PIPE_TABLES: TableSet = {
  name: "pipes",
  migrations: [
    `CREATE TABLE open_streams (
       id TEXT PRIMARY KEY, attempt TEXT NOT NULL, owner TEXT NOT NULL, timeout INTEGER NOT NULL,
       deadline INTEGER NOT NULL, start INTEGER NOT NULL, length INTEGER NOT NULL, header TEXT NOT NULL, body TEXT
     ) WITHOUT ROWID;
     CREATE TABLE stream_events (
       id TEXT NOT NULL, position INTEGER NOT NULL, attempt TEXT NOT NULL, start INTEGER NOT NULL,
       PRIMARY KEY (id, position)
     ) WITHOUT ROWID`,
  ],
};

export type OpenStream = {
  id: string;
  attempt: string;
  /** The subject that writes it. */
  owner: string;
  timeout: number;
  deadline: number;
  /** Where `body` begins. What comes before it is in the log. */
  start: number;
  length: number;
  /** The event that opened it. */
  header: string;
  /** JSON of text or of a list. */
  body: string | null;
};

/** The rows of a query, of which a topic that has never had a stream has none. */
export function select<Row extends Record<string, SqlStorageValue>>(
  { sql, tables }: Topic,
  query: string,
  ...values: unknown[]
): Row[] {
  return tables.has(PIPE_TABLES) ? sql.exec<Row>(query, ...values).toArray() : [];
}

export function openStream(topic: Topic, id: string): OpenStream | undefined {
  return select<OpenStream>(topic, "SELECT * FROM open_streams WHERE id = ?", id)[0];
}

export function dropOpenStream({ sql }: Topic, id: string): void {
  sql.exec("DELETE FROM open_streams WHERE id = ?", id);
}

/** The last event of a stream; or the one of an attempt in which a place lies. */
export function eventOf(topic: Topic, id: string, place?: { attempt: string; from: number }): StreamEvent | undefined {
  const query = `SELECT position FROM stream_events WHERE id = ?1 AND (?2 IS NULL OR attempt = ?2 AND start <= ?3)
                 ORDER BY position DESC LIMIT 1`;
  const [found] = select<{ position: number }>(topic, query, id, place?.attempt ?? null, place?.from ?? null);
  if (!found) return undefined;
  if (found.position > topic.log.tail) {
    throw new TidelogError("unavailable", `The stream ${quote(id)} is just ending: try again`);
  }
  const event = parseEvent(topic.log.at(found.position)?.text ?? "");
  return isStreamEvent(event) ? event : undefined;
}

/** Where a stream that is not open stands. One that was imported unfinished has no writer. */
export function stateAfter(last: StreamEvent | undefined): StreamState {
  if (!last) return {};
  return { attempt: last.streamattempt, status: last.streamstatus === "open" ? "failed" : last.streamstatus };
}
