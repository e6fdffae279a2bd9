import { checkChoice } from "../../src/handlers/options.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import type { DeadLetterPage, PullResult } from "../../src/protocol/groups.ts";
import { isRecord, parseJson } from "../../src/protocol/json.ts";
import { jsonMembers, oneLine, splitJson } from "../../src/protocol/raw-json.ts";
import type { Right } from "../../src/protocol/token.ts";
import type { RouteRequest, TopicRoute } from "../capability.ts";
import { readObject, readText } from "../http/body.ts";
import { invalid, refuseUnknown } from "../http/input.ts";
import { presentEvent } from "../log/message.ts";
import type { TopicRef } from "../topic/ref.ts";
import { withEvents } from "./with-events.ts";

type Given = RouteRequest & { topic: TopicRef };

function route(method: TopicRoute["method"], path: string, right: Right, handle: TopicRoute["handle"]): TopicRoute {
  return { method, path: `/v1/topics/:topic/groups${path}`, right, handle };
}

/** Makes a call with the query of a `GET` or `DELETE`, or else with the body. */
async function call<Result>(op: string, { topic, request, url, params }: Given, input?: object): Promise<Result> {
  const hasBody = request.method === "POST" || request.method === "PUT";
  const given = input ?? (hasBody ? await readObject(request) : Object.fromEntries(url.searchParams));
  const idempotent = request.method !== "POST" && request.method !== "DELETE";
  return topic.call(`groups.${op}`, { ...given, group: params.group }, { idempotent });
}

const answer = (op: string) => async (given: Given) => Response.json(await call(op, given));

const presenter =
  ({ name }: TopicRef) =>
  ({ event, offset }: { event: string; offset: string }): string =>
    presentEvent(event, offset, name);

async function pull(given: Given): Promise<Response> {
  const request = await readObject(given.request);
  refuseUnknown(request, ["member", "id", "max", "perKey", "wait"]);
  const { deliveries, ...rest } = await call<PullResult<string>>("pull", given, request);
  return withEvents("deliveries", deliveries, presenter(given.topic), rest);
}

/** The events in each ack's `publish` become lines, with their text as it came. */
async function ack({ topic, request, params }: Given): Promise<Response> {
  const text = await readText(request);
  const body = parseJson(text, "The body");
  if (!isRecord(body) || !Array.isArray(body.acks)) {
    throw new TidelogError("invalid_argument", 'The body must be like {"acks": [{"lease": "…"}]}');
  }
  const lines: string[] = [];
  let texts: string[] | undefined;
  const acks = body.acks.map((each, index) => {
    if (!isRecord(each)) return each;
    refuseUnknown(each, ["lease", "outcome", "error", "delay", "duration", "publish"]);
    const { publish, ...rest } = each;
    if (publish == null) return rest;
    if (!Array.isArray(publish)) throw invalid("An ack's publish", "a list of events", publish);
    texts ??= splitJson(jsonMembers(text).get("acks") as string);
    for (const event of splitJson(jsonMembers(texts[index] as string).get("publish") as string))
      lines.push(oneLine(event));
    return { ...rest, lines: publish.length };
  });
  return Response.json(await topic.call("groups.ack", { group: params.group, acks }, { lines }));
}

export const GROUP_ROUTES: TopicRoute[] = [
  route("GET", "", "consume", answer("list")),
  route("GET", "/:group", "consume", answer("get")),
  route("PUT", "/:group", "consume", answer("join")),
  route("DELETE", "/:group", "admin", async (given) => {
    await call("delete", given);
    return new Response(null, { status: 204 });
  }),
  route("POST", "/:group/pull", "consume", pull),
  route("POST", "/:group/ack", "consume", ack),
  ...["pause", "resume", "seek"].map((op) => route("POST", `/:group/${op}`, "admin", answer(op))),
  route("GET", "/:group/dead-letters", "consume", async (given) => {
    const { deadLetters, ...rest } = await call<DeadLetterPage<string>>("deadLetters", given);
    return withEvents("deadLetters", deadLetters, presenter(given.topic), rest);
  }),
  route("GET", "/:group/dead-letters/errors", "consume", answer("errors")),
  ...["replay", "discard"].map((op) => route("POST", `/:group/dead-letters/${op}`, "admin", answer(op))),
  route("GET", "/:group/deliveries", "consume", answer("deliveries")),
  route("DELETE", "/:group/deliveries", "admin", async (given) => {
    const { force = "false", ...query } = Object.fromEntries(given.url.searchParams);
    const isForced = checkChoice(force || "true", ["true", "false"], "force") === "true";
    return Response.json(await call("prune", given, { ...query, force: isForced }));
  }),
];
