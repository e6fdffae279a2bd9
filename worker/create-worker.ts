import { isRecord } from "../src/protocol/json.ts";
import { checkConsumers } from "./features/groups/declaration.ts";
import { checkPresenceHooks } from "./features/live/declaration.ts";
import { openGlobalRevocations } from "./features/revocation/index.ts";
import { checkRules } from "./features/rules/index.ts";
import type { RuleEvents } from "./features/rules/options.ts";
import { sagaConsumers } from "./features/sagas/consumers.ts";
import { withWebhooks } from "./features/webhooks/index.ts";
import { ROUTES, SETTINGS } from "./features.ts";
import {
  checkSettings,
  invalid,
  refuseUnknown,
  setOptions,
  type TidelogEnv,
  type TopicOptions,
} from "./kernel/index.ts";
import type { WorkerOptions } from "./options.ts";
import { reach } from "./publish.ts";
import { checkBackups, startBackups } from "./scale/backups/index.ts";
import { checkLocation, type Locations } from "./scale/location.ts";
import { Router } from "./scale/router.ts";
import { checkBasePath, createApp } from "./transport/index.ts";

export interface TidelogWorker<Env extends TidelogEnv = TidelogEnv> {
  /** Answers Tidelog's routes, and any other path with a 404. */
  fetch(request: Request, env: Env, ctx: ExecutionContext): Promise<Response>;
  /** For a cron trigger: starts the `backups`, which go on by themselves. */
  scheduled(controller: ScheduledController, env: Env): Promise<void>;
}

const OPTIONS: (keyof WorkerOptions)[] = [
  "basePath",
  "topics",
  "rules",
  "presence",
  "authorize",
  "origins",
  "consumers",
  "sagas",
  "backups",
  "demo",
];

function checkAccess({ origins = [], authorize = {} }: WorkerOptions): void {
  if (!Array.isArray(origins) || origins.some((origin) => typeof origin !== "string")) {
    throw invalid("origins", 'a list such as ["https://app.example.com"]', origins);
  }
  if (!isRecord(authorize) || Object.values(authorize).some((hook) => typeof hook !== "function")) {
    throw invalid("authorize", 'hooks by topic pattern, such as { "users/{id}/**": hook }', typeof authorize);
  }
}

/** A location is no setting: it is needed to reach the topic, so no `PUT` can give one. */
function checkTopics({ topics = {} }: WorkerOptions): TopicOptions & { locations: Locations } {
  if (!isRecord(topics)) throw invalid("topics", 'settings by topic glob, such as { "chat/**": settings }', topics);
  const locations: Locations = [];
  const checked = Object.entries(topics).map(([glob, given]) => {
    if (!isRecord(given)) throw invalid("settings", "an object", given);
    const { jurisdiction: _jurisdiction, locationHint: _locationHint, ...settings } = given;
    const location = checkLocation(given);
    if (Object.keys(location).length > 0) locations.push([glob, location]);
    return [glob, checkSettings(settings, SETTINGS)];
  });
  return { topics: Object.fromEntries(checked), locations };
}

/** Call it once, at the top level of the Worker's module: the topics' objects take their options from that call. */
export function createWorker<
  Env extends TidelogEnv = TidelogEnv,
  Events extends RuleEvents = RuleEvents,
  Pattern extends string = string,
  PresencePattern extends string = string,
  Schemas extends readonly unknown[] = readonly unknown[],
  Types extends readonly unknown[] = readonly unknown[],
>(options: WorkerOptions<Env, Events, Pattern, PresencePattern, Schemas, Types> = {}): TidelogWorker<Env> {
  const given = options as WorkerOptions;
  refuseUnknown(given, OPTIONS);
  checkAccess(given);
  checkBackups(given);
  checkRules(given);
  checkPresenceHooks(given);
  const consumers = [...withWebhooks(given.consumers), ...sagaConsumers(given, reach)];
  checkConsumers(consumers);
  const basePath = checkBasePath(given);
  setOptions({ ...given, basePath, ...checkTopics(given), consumers });
  const app = createApp(
    ROUTES,
    (env, topic, caller) => new Router(env, topic, caller),
    openGlobalRevocations,
    basePath,
  );
  return {
    fetch: async (request, env, ctx) => app.fetch(request, env, ctx),
    scheduled: (_, env) => startBackups(env, reach),
  };
}
