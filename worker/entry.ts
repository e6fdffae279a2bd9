// `tidelog/worker`

export type { BatchContext, CausedOptions, HandlerContext } from "../src/handlers/consumer/context.ts";
export type { EventOptions } from "../src/protocol/draft.ts";
export { type ErrorCode, TidelogError } from "../src/protocol/errors.ts";
export type { TopicSettings } from "../src/protocol/settings.ts";
export { type Right, signToken, type TokenOptions } from "../src/protocol/token.ts";
export { createWorker, type TidelogWorker } from "./create-worker.ts";
export type { EdgeConsumer, EdgeContext, EdgeEvent } from "./groups/options.ts";
export * from "./objects.ts";
export type { Access, AccessRequest, Authorize, TidelogEnv, WorkerOptions } from "./options.ts";
export { publish } from "./publish.ts";
export * from "./sagas/exports.ts";
