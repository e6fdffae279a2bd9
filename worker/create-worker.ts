import { ROUTES } from "./capabilities.ts";
import { createApp } from "./http/app.ts";
import { setOptions, type TidelogEnv, type WorkerOptions } from "./options.ts";
import { checkSettings } from "./topic/settings.ts";

export interface TidelogWorker<Env extends TidelogEnv = TidelogEnv> {
  /** Answers Tidelog's routes, and any other path with a 404. */
  fetch(request: Request, env: Env, ctx: ExecutionContext): Promise<Response>;
}

/** Call it once, at the top level of the Worker's module: the topics' objects take their options from that call. */
export function createWorker<Env extends TidelogEnv = TidelogEnv>(
  options: WorkerOptions<Env> = {},
): TidelogWorker<Env> {
  for (const settings of Object.values(options.topics ?? {})) checkSettings(settings);
  setOptions(options as WorkerOptions);
  const app = createApp(ROUTES);
  return { fetch: async (request, env, ctx) => app.fetch(request, env, ctx) };
}
