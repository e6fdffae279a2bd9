import { messageOf, quote, TidelogError } from "../../../src/protocol/errors.ts";
import { PAGE_BYTES } from "../../../src/protocol/limits.ts";
import { positionOf } from "../../../src/protocol/offset.ts";
import { FIELD_PREFIX, type SearchPage } from "../../../src/protocol/search.ts";
import { presentEvent, type Topic } from "../../kernel/index.ts";
import { indexOf } from "./indexer.ts";
import type { Query } from "./query.ts";
import { valueTerm } from "./terms.ts";

/** A statement's text and its values. What a user wrote is only ever in the values. */
type Statement = [sql: string, ...values: (string | number)[]];

function columnOf(fields: string[], name: string): number {
  const column = fields.indexOf(name.slice(FIELD_PREFIX.length));
  if (column >= 0) return column;
  const indexed = fields.map((field) => quote(FIELD_PREFIX + field)).join(", ");
  throw new TidelogError("invalid_argument", `${quote(name)} is not indexed; the topic's search fields are ${indexed}`);
}

/** The positions that match, in no order. */
function matching(fields: string[], { words = [], filters }: Query, upTo: number): Statement {
  const exact = filters.map(([name, values]) => {
    const column = name === "type" || name === "key" ? name : columnOf(fields, name);
    return `(${values.map((value) => `"${valueTerm(column, value)}"`).join(" OR ")})`;
  });
  const all = [...words, ...exact].join(" AND ");
  return all
    ? ["SELECT rowid AS position FROM search WHERE search MATCH ? AND rowid <= ?", all, upTo]
    : ["SELECT position FROM search_keys WHERE position <= ?", upTo];
}

function ordered(fields: string[], { words, filters, sort }: Query, [matches, ...values]: Statement): Statement {
  if (typeof sort === "object") {
    const key = `json_extract(keys, '$[${columnOf(fields, sort.field)}]') ${sort.descending ? "DESC" : "ASC"}`;
    const keyed = `SELECT position FROM (${matches}) CROSS JOIN search_keys USING (position)`;
    return [`${keyed} ORDER BY ${key} NULLS LAST, position DESC`, ...values];
  }
  if (sort !== "relevance" || !words?.length) {
    return [`${matches} ORDER BY position ${sort === "oldest" ? "ASC" : "DESC"}`, ...values];
  }
  const byScore = "ORDER BY bm25(search), rowid DESC";
  if (filters.length === 0) return [`${matches} ${byScore}`, ...values];
  // Scoring reads every event that has a term of the query, so the filters, which most events may pass, are kept out
  // of it. The `+` stops SQLite from running the search anew for each position.
  const scored = `SELECT rowid FROM search WHERE search MATCH ? AND +rowid IN (${matches})`;
  return [`${scored} ${byScore}`, words.join(" AND "), ...values];
}

/** Runs a statement that gives one column. FTS5 holds all the matches of each prefix in memory, which can run out. */
function numbersOf(sql: SqlStorage, [text, ...values]: Statement): number[] {
  try {
    return [...sql.exec(text, ...values).raw<[number]>()].flat();
  } catch (cause) {
    if (!messageOf(cause).includes("SQLITE_NOMEM")) throw cause;
    const message = "The words of this search start too much of the topic's text: give longer words, or fewer";
    throw new TidelogError("limit_exceeded", message, { cause });
  }
}

/** The events at `positions`, as far as one page has room. */
function hitsAt(topic: Topic, positions: number[]): string[] {
  const hits: string[] = [];
  let size = 0;
  for (const position of positions) {
    const entry = topic.log.at(position);
    if (!entry) continue;
    hits.push(presentEvent(entry.text, topic.offsetAt(position), topic.name));
    size += entry.text.length;
    if (size >= PAGE_BYTES) break;
  }
  return hits;
}

/** One page. Each hit is an event's JSON, with its `data` as it was stored. */
export function find(topic: Topic, query: Query): SearchPage<string> {
  const { sql, log } = topic;
  topic.requireJson();
  const index = indexOf(topic);
  const upTo = Math.min(query.until ? positionOf(query.until) : Infinity, log.tail);
  const nothing = { total: 0, hits: [], until: topic.offsetAt(upTo), indexing: !!index?.backlog };
  if (!topic.meta) return nothing;
  if (!index) {
    const message = `Search needs a setting such as { "search": { "fields": ["title"] } } on ${quote(topic.name)}`;
    throw new TidelogError("not_enabled", message);
  }
  const [matches, ...values] = matching(index.fields, query, upTo);
  const [page, ...pageValues] = ordered(index.fields, query, [matches, ...values]);
  if (query.words?.length === 0) return nothing;

  const [total = 0] = numbersOf(sql, [`SELECT count(*) FROM (${matches})`, ...values]);
  if (query.limit === 0 || total <= query.skip) return { ...nothing, total };
  const positions = numbersOf(sql, [`${page} LIMIT ? OFFSET ?`, ...pageValues, query.limit, query.skip]);
  return { ...nothing, total, hits: hitsAt(topic, positions) };
}
