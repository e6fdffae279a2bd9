import { type Context, Hono } from "hono";
import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { checkTopicName } from "../../src/protocol/names.ts";
import type { Right } from "../../src/protocol/token.ts";
import { type Caller, demandRight } from "../auth/caller.ts";
import { ALL_TOPICS, identify, tokenOf } from "../auth/identify.ts";
import { type Standing, standingOf } from "../auth/origins.ts";
import type { Route, RouteRequest } from "../capability.ts";
import type { TidelogEnv } from "../options.ts";
import { TopicRef } from "../topic/ref.ts";
import { linger } from "./linger.ts";
import { problemResponse, toPublicError } from "./problem.ts";
import { addResponseHeaders, preflight } from "./response-headers.ts";

type App = { Bindings: TidelogEnv; Variables: { standing: Standing } };

/** Checks the route's right, then runs it. */
async function enter(route: Route, context: Context<App>): Promise<Response> {
  const { env, req } = context;
  const request = req.raw;
  const admit = async (topic: string, right?: Right): Promise<Caller> => {
    const standing = context.get("standing");
    if (standing === "refused") {
      const origin = quote(request.headers.get("origin") ?? new URL(request.url).origin);
      throw new TidelogError("forbidden", `Pages from ${origin} may not call this Worker: add it to TIDELOG_ORIGINS`);
    }
    const headers = new Headers(request.headers);
    // A browser adds cookies to any page's socket, so a hook that trusted them would serve every site.
    if (standing !== "named") headers.delete("cookie");
    const caller = await identify(env, topic, tokenOf(headers), headers);
    if (right) demandRight(caller, right, topic);
    return caller;
  };
  const given: RouteRequest = {
    request,
    env,
    url: new URL(request.url),
    params: req.param(),
    waitUntil: (work) => context.executionCtx.waitUntil(work),
    open: async (topic, right) => new TopicRef(env, checkTopicName(topic), await admit(topic, right)),
  };
  switch (route.right) {
    case "admin of all":
      await admit(ALL_TOPICS, "admin");
      return route.handle(given);
    case "none":
    case "by frame":
      return route.handle(given);
    default:
      return route.handle({ ...given, topic: await given.open(given.params.topic ?? "", route.right) });
  }
}

export function createApp(routes: Route[]): Hono<App> {
  const app = new Hono<App>();
  app.use(async (context, next) => {
    const standing = standingOf(context.req.raw, context.env);
    context.set("standing", standing);
    await next();
    if (context.res.status !== 101) addResponseHeaders(context.res, context.req.raw, standing);
  });
  app.options("*", (context) => preflight(context.req.raw));
  for (const [path, group = []] of Map.groupBy(routes, (route) => route.path)) {
    app.all(path, async (context) => {
      const { method } = context.req.raw;
      const find = (wanted: string): Route | undefined => group.find((route) => route.method === wanted);
      const route = find(method) ?? (method === "HEAD" ? find("GET") : undefined);
      const allow = group.map((each) => each.method).join(", ");
      if (!route) {
        const refusal = problemResponse(new TidelogError("method_not_allowed", `This route takes ${allow}`), { allow });
        return linger(context.req.raw, refusal);
      }
      try {
        return await enter(route, context);
      } catch (error) {
        return linger(context.req.raw, problemResponse(toPublicError(error)));
      }
    });
  }
  app.notFound((context) => {
    const message = 'There is no such route. Under /v1/topics/, write each "/" of a topic name as %2F';
    return linger(context.req.raw, problemResponse(new TidelogError("not_found", message)));
  });
  app.onError((error) => problemResponse(toPublicError(error)));
  return app;
}
