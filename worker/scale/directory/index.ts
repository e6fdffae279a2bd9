import type { TopicList } from "../../../src/protocol/directory.ts";
import type { Feature } from "../../contract/index.ts";
import { invalid, listLimit, refuseUnknown } from "../../kernel/index.ts";
import type { RouteRequest } from "../../transport/index.ts";
import type { Placed } from "../placement.ts";
import { MAX_LABELLED_TOPICS, MAX_REFRESHED } from "./limits.ts";
import { summaryOf } from "./listing.ts";
import { metricsText, PROMETHEUS_TYPE } from "./prometheus.ts";
import { callDirectory } from "./ref.ts";
import { reporterHooks, reportNow } from "./reporter.ts";

async function list({ env, reach, url: { searchParams } }: RouteRequest): Promise<Response> {
  refuseUnknown(searchParams, ["prefix", "after", "limit", "refresh"]);
  const refresh = searchParams.get("refresh") ?? "false";
  if (refresh !== "true" && refresh !== "false") throw invalid("refresh", "true or false", refresh);
  const limit = listLimit(searchParams.get("limit"));
  const query = { prefix: searchParams.get("prefix") ?? "", after: searchParams.get("after") ?? "", limit };
  if (refresh === "true") {
    const objects: string[] = [];
    query.limit = 0;
    for (const { name, parts } of (await callDirectory(env, "read", { ...query, limit })).topics) {
      if (objects.length + parts.length > MAX_REFRESHED) break;
      objects.push(...parts.map((part) => part || name));
      query.limit++;
    }
    await Promise.all(objects.map((name) => reach(name).call(reportNow, {})));
    query.limit ||= 1;
  }
  const { topics, hasMore, gauges } = await callDirectory(env, "read", query);
  const next = hasMore ? topics.at(-1)?.name : undefined;
  return Response.json({ topics: topics.map(summaryOf), next, total: gauges.topics ?? 0 } satisfies TopicList);
}

async function metrics({ env, url }: RouteRequest): Promise<Response> {
  refuseUnknown(url.searchParams, ["prefix"]);
  const prefix = url.searchParams.get("prefix");
  const limit = prefix === null ? 0 : MAX_LABELLED_TOPICS;
  const read = await callDirectory(env, "read", { prefix: prefix ?? "", after: "", limit, saved: true });
  return new Response(metricsText(read, limit ? read : undefined), { headers: { "content-type": PROMETHEUS_TYPE } });
}

/** The list of topics and the metrics. Topics report to one object, so neither wakes a topic. */
export const directory: Feature<Placed> = {
  operations: [reportNow],
  hooks: reporterHooks,
  routes: [
    { method: "GET", path: "/v1/topics", right: "admin of all", handle: list },
    { method: "GET", path: "/metrics", right: "admin of all", handle: metrics },
  ],
};
