import { type Context, Hono } from "hono";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { checkTopicName } from "../../../src/protocol/names.ts";
import type { Right } from "../../../src/protocol/token.ts";
import {
  type Caller,
  demandRight,
  type GlobalRevocations,
  type TidelogEnv,
  TRUSTED,
  toPublicError,
} from "../../kernel/index.ts";
import { ALL_TOPICS, identify, tokenOf } from "../access/identify.ts";
import { type Trust, trustOf } from "../access/origins.ts";
import { recheckingCaller } from "../access/recheck.ts";
import type { Route, RouteRequest, TopicRef } from "../endpoint.ts";
import { drainBody } from "./drain-body.ts";
import { problemResponse } from "./problem.ts";
import { addResponseHeaders, preflight } from "./response-headers.ts";

type App = { Bindings: TidelogEnv; Variables: { trust: Trust } };

type OpenTopic = (env: TidelogEnv, topic: string, caller: Caller) => TopicRef;
type OpenRevocations = (reach: RouteRequest["reach"]) => GlobalRevocations;

/** A client says whose request this is, so that one user's events are never sent under another's token. */
function checkSubject({ subject }: Caller, headers: Headers): void {
  const meant = headers.get("tidelog-subject");
  if (meant === null || meant === encodeURIComponent(subject.toWellFormed())) return;
  throw new TidelogError("forbidden", "The token is for another subject than this request", { details: { subject } });
}

function hasExecutionContext(context: Context<App>): boolean {
  try {
    return !!context.executionCtx;
  } catch {
    return false;
  }
}

/** Runs a route, which can reach a topic only through `open`. */
async function enter(
  route: Route,
  context: Context<App>,
  openTopic: OpenTopic,
  openRevocations: OpenRevocations,
): Promise<Response> {
  const { env, req } = context;
  const request = req.raw;
  const revocations = openRevocations((name) => given.reach(name));
  const admit = async (topic: string, right?: Right, token?: string): Promise<Caller> => {
    const trust = context.get("trust");
    if (trust === "refused") {
      const origin = quote(request.headers.get("origin") ?? new URL(request.url).origin);
      throw new TidelogError("forbidden", `Pages from ${origin} may not call this Worker: add it to TIDELOG_ORIGINS`);
    }
    const headers = new Headers(request.headers);
    // A browser adds cookies to any page's socket, so a hook that trusted them would serve every site.
    if (trust !== "named") headers.delete("cookie");
    const caller = await identify(env, topic, token ?? tokenOf(headers), headers);
    checkSubject(caller, headers);
    await revocations.confirm(caller);
    if (revocations.renewal) given.waitUntil(revocations.renewal.catch(() => {}));
    if (right) demandRight(caller, right, topic);
    return caller;
  };
  const given: RouteRequest = {
    request,
    env,
    url: new URL(request.url),
    params: req.param(),
    canOutlast: hasExecutionContext(context),
    waitUntil: (work) => context.executionCtx.waitUntil(work),
    open: async (topic, right, token) =>
      recheckingCaller(openTopic(env, checkTopicName(topic), await admit(topic, right, token)), revocations),
    reach: (name) => openTopic(env, name, TRUSTED),
  };
  if (route.right === "admin of all") await admit(ALL_TOPICS, "admin");
  return route.handle(given);
}

export function createApp(
  routes: Route[],
  openTopic: OpenTopic,
  openRevocations: OpenRevocations,
  basePath = "",
): Hono<App> {
  const app = new Hono<App>();
  app.use(async (context, next) => {
    const trust = trustOf(context.req.raw, context.env);
    context.set("trust", trust);
    await next();
    if (context.res.status !== 101) addResponseHeaders(context.res, context.req.raw, trust);
  });
  app.options(`${basePath}/*`, (context) => preflight(context.req.raw));
  for (const [path, group = []] of Map.groupBy(routes, (route) => route.path)) {
    // The root of a mount is asked for with and without its slash.
    app.on("ALL", path === "/" && basePath ? [basePath, `${basePath}/`] : [basePath + path], async (context) => {
      const { method } = context.req.raw;
      const find = (wanted: string): Route | undefined => group.find((route) => route.method === wanted);
      const route = find(method) ?? (method === "HEAD" ? find("GET") : undefined);
      const allow = group.map((each) => each.method).join(", ");
      if (!route) {
        const refusal = problemResponse(new TidelogError("method_not_allowed", `This route takes ${allow}`), { allow });
        return drainBody(context.req.raw, refusal);
      }
      try {
        return await enter(route, context, openTopic, openRevocations);
      } catch (error) {
        return drainBody(context.req.raw, problemResponse(toPublicError(error)));
      }
    });
  }
  app.notFound((context) => {
    const hint = context.req.path.startsWith(`${basePath}/`)
      ? 'Under /v1/topics/, write each "/" of a topic name as %2F'
      : `Tidelog is served under ${basePath}: end the client's url with that`;
    const message = `There is no such route. ${hint}`;
    return drainBody(context.req.raw, problemResponse(new TidelogError("not_found", message)));
  });
  app.onError((error) => problemResponse(toPublicError(error)));
  return app;
}
