import type { CloudEvent } from "../../src/protocol/envelope.ts";
import { STEP_EVENTS } from "../../src/protocol/limits.ts";
import type { Part } from "../capability.ts";
import type { TopicCore } from "../topic/core.ts";
import type { TableSet } from "../topic/tables.ts";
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

export interface SearchIndex {
  version: number;
  fields: string[];
  /** The positions that were in the log before the index, and are not in it yet. */
  backlog?: { after: number; upTo: number };
}

export function indexOf(core: TopicCore): SearchIndex | undefined {
  return core.state.get<SearchIndex>("search");
}

function add({ sql }: TopicCore, fields: string[], position: number, text: string, event?: CloudEvent): void {
  const { terms, sortKeys } = toDocument(fields, text, event);
  sql.exec("INSERT INTO search (rowid, terms) VALUES (?, ?)", position, terms);
  sql.exec("INSERT INTO search_keys VALUES (?, ?)", position, sortKeys);
}

/** Empties the index, and starts one on `fields` if there are any. */
function restart(core: TopicCore, fields: string[] | undefined): void {
  const { sql, log } = core;
  core.tables.open(SEARCH_TABLES);
  if (indexOf(core)) {
    sql.exec("INSERT INTO search (search) VALUES ('delete-all')");
    sql.exec("DELETE FROM search_keys");
  }
  const backlog = log.events > 0 ? { after: log.floor, upTo: log.tail } : undefined;
  core.state.set<SearchIndex>("search", fields && { version: TERMS_VERSION, fields, backlog });
}

/** One bounded step through the backlog. Returns whether any is left. */
function build(core: TopicCore): boolean {
  const index = indexOf(core);
  if (!index?.backlog) return false;
  const { after, upTo } = index.backlog;
  let backlog: SearchIndex["backlog"];
  let events = 0;
  let chars = 0;
  for (const { position, text } of core.log.entries(after)) {
    if (position > upTo) break;
    add(core, index.fields, position, text);
    chars += text.length;
    if (++events < STEP_EVENTS && chars < STEP_CHARS) continue;
    backlog = { after: position, upTo };
    break;
  }
  core.state.set<SearchIndex>("search", { ...index, backlog });
  return !!backlog;
}

/** Keeps the index equal to the log: new events enter it in their own commit, and earlier ones in the background. */
export function indexer(core: TopicCore): Part {
  return {
    timers: { search: (now) => (core.transaction(() => build(core)) ? now : undefined) },
    configured() {
      const fields = core.isJson ? core.settings.search?.fields : undefined;
      const index = indexOf(core);
      const isStale = JSON.stringify(index?.fields) !== JSON.stringify(fields);
      if (isStale || (index && index.version !== TERMS_VERSION)) core.transaction(() => restart(core, fields));
      if (indexOf(core)?.backlog) core.timers.set("search", Date.now());
    },
    placed({ text, event }, position) {
      const index = indexOf(core);
      if (index) add(core, index.fields, position, text, event);
    },
    removing(entries) {
      if (!indexOf(core)) return;
      for (const { position } of entries) {
        core.sql.exec("DELETE FROM search WHERE rowid = ?", position);
        core.sql.exec("DELETE FROM search_keys WHERE position = ?", position);
      }
    },
  };
}
