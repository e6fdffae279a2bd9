import type { SearchPage } from "../../src/protocol/search.ts";
import type { Capability } from "../capability.ts";
import { find } from "./find.ts";
import { indexer, SEARCH_TABLES } from "./indexer.ts";
import { parseQuery, type Query } from "./query.ts";

/** Full-text search of a topic's events. */
export const search: Capability = {
  tables: [SEARCH_TABLES],
  part: (core) => ({ ...indexer(core), calls: { search: (query: Query) => find(core, query) } }),
  routes: [
    {
      method: "GET",
      path: "/v1/topics/:topic/search",
      right: "subscribe",
      async handle({ topic, url }) {
        const query = parseQuery(url.searchParams);
        const { hits, ...rest } = await topic.call<SearchPage<string>>("search", query, { idempotent: true });
        const body = `${JSON.stringify(rest).slice(0, -1)},"hits":[${hits.join(",")}]}`;
        return new Response(body, { headers: { "content-type": "application/json" } });
      },
    },
  ],
};
