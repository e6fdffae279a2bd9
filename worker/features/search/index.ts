import { MAX_NAME_CHARS, MAX_SEARCH_FIELDS } from "../../../src/protocol/limits.ts";
import type { SearchPage } from "../../../src/protocol/search.ts";
import type { Feature, Operation } from "../../contract/index.ts";
import { invalid, shape } from "../../kernel/index.ts";
import { jsonText } from "../../transport/index.ts";
import { find } from "./find.ts";
import { indexer, SEARCH_TABLES } from "./indexer.ts";
import { parseQuery, type Query } from "./query.ts";

const searchEvents: Operation<Query, SearchPage<string>> = {
  name: "search",
  right: "subscribe",
  effect: "read",
  idempotent: true,
  routes: ["GET /search"],
  async serve({ topic, url }) {
    const { hits, ...rest } = await topic.call(searchEvents, parseQuery(url.searchParams));
    return jsonText(`${JSON.stringify(rest).slice(0, -1)},"hits":[${hits.join(",")}]}`);
  },
  partitions: { needsOneOrder: "Search" },
  run: find,
};

function paths(value: unknown, name: string): unknown {
  const isPath = (path: unknown): boolean =>
    typeof path === "string" && path.length <= MAX_NAME_CHARS && path.split(".").every(Boolean);
  if (Array.isArray(value) && value.length > 0 && value.length <= MAX_SEARCH_FIELDS && value.every(isPath))
    return value;
  throw invalid(name, `a list of 1 to ${MAX_SEARCH_FIELDS} paths such as "customer.name"`, value);
}

/** Full-text search of a topic's events. */
export const search: Feature = {
  operations: [searchEvents],
  tables: [SEARCH_TABLES],
  settings: { search: shape({ fields: paths }, ["fields"]) },
  hooks: indexer,
};
