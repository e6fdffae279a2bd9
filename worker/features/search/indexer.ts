import type { CloudEvent } from "../../../src/protocol/envelope.ts";
import { STEP_EVENTS } from "../../../src/protocol/limits.ts";
import type { Hooks, TableSet, Topic } from "../../kernel/index.ts";
import { toDocument } from "./document.ts";
import { STEP_CHARS } from "./limits.ts";

/** Both are keyed by position. Neither holds the events: a hit is read from the log. */
export const SEARCH_TABLES: TableSet = {
  name: "search",
  migrations: [
    "CREATE VIRTUAL TABLE search USING fts5(terms, content = '', contentless_delete = 1, tokenize = 'ascii')",
    "CREATE TABLE search_keys (position INTEGER PRIMARY KEY, keys TEXT NOT NULL)",
  ],
};

/** Raise it when a message would give other terms: each index is then built anew. */
const TERMS_VERSION = 1;
const MERGE_PAGES = 500;

export interface SearchIndex {
  version: number;
  fields: string[];
  /** The positions that were in the log before the index, and are not in it yet. */
  backlog?: { after: number; upTo: number };
}

export function indexOf(topic: Topic): SearchIndex | undefined {
  return topic.state.get<SearchIndex>("search");
}

function add({ sql }: Topic, fields: string[], position: number, text: string, event?: CloudEvent): void {
  const { terms, sortKeys } = toDocument(fields, text, event);
  sql.exec("INSERT INTO search (rowid, terms) VALUES (?, ?)", position, terms);
  sql.exec("INSERT INTO search_keys VALUES (?, ?)", position, sortKeys);
}

/** Empties the index, and starts one on `fields` if there are any. */
function restart(topic: Topic, fields: string[] | undefined): void {
  const { sql, log } = topic;
  topic.tables.open(SEARCH_TABLES);
  if (indexOf(topic)) {
    sql.exec("INSERT INTO search (search) VALUES ('delete-all')");
    sql.exec("DELETE FROM search_keys");
  }
  const backlog = log.events > 0 ? { after: log.floor, upTo: log.tail } : undefined;
  topic.state.set<SearchIndex>("search", fields && { version: TERMS_VERSION, fields, backlog });
}

/** One bounded step through the backlog. Returns whether any is left. */
function build(topic: Topic): boolean {
  const index = indexOf(topic);
  if (!index?.backlog) return false;
  const { after, upTo } = index.backlog;
  let backlog: SearchIndex["backlog"];
  let events = 0;
  let chars = 0;
  for (const { position, text } of topic.log.entries(after)) {
    if (position > upTo) break;
    add(topic, index.fields, position, text);
    chars += text.length;
    if (++events < STEP_EVENTS && chars < STEP_CHARS) continue;
    backlog = { after: position, upTo };
    break;
  }
  topic.state.set<SearchIndex>("search", { ...index, backlog });
  return !!backlog;
}

/** FTS5 frees what was deleted only as it merges its segments. A negative number of pages starts a merge of them all. */
function* merge(topic: Topic): Generator<undefined> {
  const changes = (): number => topic.sql.exec<{ count: number }>("SELECT total_changes() AS count").one().count;
  for (let pages = -MERGE_PAGES; indexOf(topic); pages = MERGE_PAGES) {
    const before = changes();
    topic.sql.exec("INSERT INTO search (search, rank) VALUES ('merge', CAST(? AS INTEGER))", pages);
    if (changes() - before < 2) return;
    yield;
  }
}

/** Keeps the index equal to the log: new events enter it in their own commit, and earlier ones in the background. */
export function indexer(topic: Topic): Hooks {
  return {
    timers: { search: (now) => (topic.transaction(() => build(topic)) ? now : undefined) },
    configured() {
      const fields = topic.isJson ? topic.settings.search?.fields : undefined;
      const index = indexOf(topic);
      const isStale = JSON.stringify(index?.fields) !== JSON.stringify(fields);
      if (isStale || (index && index.version !== TERMS_VERSION)) topic.transaction(() => restart(topic, fields));
      if (indexOf(topic)?.backlog) topic.timers.set("search", Date.now());
    },
    placed({ text, event }, position) {
      const index = indexOf(topic);
      if (index) add(topic, index.fields, position, text, event);
    },
    // A restored topic has no index, and builds one.
    dump: () => ({ tables: [SEARCH_TABLES], state: ["search"] }),
    reclaim: () => merge(topic),
    erase: () => merge(topic),
    removing(entries) {
      if (!indexOf(topic)) return;
      for (const { position } of entries) {
        topic.sql.exec("DELETE FROM search WHERE rowid = ?", position);
        topic.sql.exec("DELETE FROM search_keys WHERE position = ?", position);
      }
    },
  };
}
