import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_ATTRIBUTE_CHARS } from "../../../src/protocol/limits.ts";
import { checkOffset, type Offset } from "../../../src/protocol/offset.ts";
import { FIELD_PREFIX, MAX_SEARCH_HITS, SEARCH_ORDERS, type SearchOrder } from "../../../src/protocol/search.ts";
import { invalid, wholeNumber } from "../../kernel/index.ts";
import {
  DEFAULT_HITS,
  MAX_FILTER_CHARS,
  MAX_FILTER_VALUES,
  MAX_QUERY_CHARS,
  MAX_QUERY_WORDS,
  MAX_SKIP,
} from "./limits.ts";
import { queryWords } from "./terms.ts";

export interface Query {
  /** FTS5 expressions that must all match. Absent with no text; empty for text that has no word. */
  words?: string[];
  /** `type`, `key` or a prefixed field, each with the values of which it must have one. */
  filters: [name: string, values: string[]][];
  sort: SearchOrder | { field: string; descending: boolean };
  limit: number;
  skip: number;
  until?: Offset;
}

const OPTIONS = ["q", "sort", "limit", "skip", "until"];

function tooLong(what: string, limit: string): TidelogError {
  return new TidelogError("invalid_argument", `${what} may have ${limit} at most`);
}

function wordsOf(text: string): string[] | undefined {
  if (text.length > MAX_QUERY_CHARS) throw tooLong("q", `${MAX_QUERY_CHARS} characters`);
  const words = queryWords(text);
  if (words.length > MAX_QUERY_WORDS) throw tooLong("q", `${MAX_QUERY_WORDS} different words`);
  return text.trim() ? words : undefined;
}

function filtersOf(params: URLSearchParams): Query["filters"] {
  const given = [...params].filter(([name]) => !OPTIONS.includes(name));
  if (given.length > MAX_FILTER_VALUES) throw tooLong("A search", `${MAX_FILTER_VALUES} filter values`);
  for (const [name, value] of given) {
    const isField = name.startsWith(FIELD_PREFIX);
    if (!isField && name !== "type" && name !== "key") {
      const known = `${OPTIONS.join(", ")}, type, key and ${FIELD_PREFIX}<field>`;
      throw new TidelogError("invalid_argument", `A search has no parameter ${quote(name)}; it has ${known}`);
    }
    const most = isField ? MAX_FILTER_CHARS : MAX_ATTRIBUTE_CHARS;
    if (value.length > most) throw tooLong(`The filter on ${quote(name)}`, `${most} characters`);
  }
  return [...new Set(given.map(([name]) => name))].map((name) => [name, params.getAll(name)]);
}

function sortOf(sort: string): Query["sort"] {
  const order = SEARCH_ORDERS.find((each) => each === sort);
  if (order) return order;
  const field = sort.replace(/^-/, "");
  if (field.startsWith(FIELD_PREFIX)) return { field, descending: field !== sort };
  throw invalid("sort", `${SEARCH_ORDERS.join(", ")}, ${FIELD_PREFIX}<field> or -${FIELD_PREFIX}<field>`, sort);
}

export function parseQuery(params: URLSearchParams): Query {
  return {
    words: wordsOf(params.get("q") ?? ""),
    filters: filtersOf(params),
    sort: sortOf(params.get("sort") ?? "relevance"),
    limit: Math.min(wholeNumber(params.get("limit"), "limit") ?? DEFAULT_HITS, MAX_SEARCH_HITS),
    skip: wholeNumber(params.get("skip"), "skip", 0, MAX_SKIP) ?? 0,
    until: params.has("until") ? checkOffset(params.get("until")) : undefined,
  };
}
