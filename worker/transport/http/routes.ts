import type { Endpoint, Method, Route, TopicRequest } from "../endpoint.ts";
import { readObject } from "./body.ts";
import { noContent } from "./responses.ts";

async function serveJson<Input, Result>(endpoint: Endpoint<Input, Result>, given: TopicRequest): Promise<Response> {
  const { request, url, params, topic } = given;
  const { topic: _, ...named } = params;
  const hasBody = request.method === "POST" || request.method === "PUT";
  const values = hasBody ? await readObject(request) : Object.fromEntries(url.searchParams);
  const result = await topic.call(endpoint, endpoint.parse?.({ ...values, ...named }, []) as Input);
  if (endpoint.respond) return endpoint.respond(result, given);
  return result === undefined ? noContent() : Response.json(result);
}

/** An operation's routes. Each opens its topic with the operation's right before it reads anything. */
export function routesOf<Input, Result>(endpoint: Endpoint<Input, Result>): Route[] {
  const { right, routes = [], serve = (given) => serveJson(endpoint, given) } = endpoint;
  if (right === "internal") return [];
  return routes.map((route) => {
    const [method, path = ""] = route.split(" ") as [Method, string?];
    return {
      method,
      path: path.startsWith("/v1/") ? path : `/v1/topics/:topic${path}`,
      right,
      handle: async (given) => serve({ ...given, topic: await given.open(given.params.topic ?? "", right) }),
    };
  });
}
