// `tidelog/worker`

export type { BatchContext, CausedOptions, HandlerContext } from "../src/handlers/consumer/context.ts";
export type { EventOptions } from "../src/protocol/draft.ts";
export { type ErrorCode, TidelogError } from "../src/protocol/errors.ts";
export type { RevocationInfo, RevokeOptions } from "../src/protocol/revocation.ts";
export type { SagaEvents, SagaInfo, SagaStatus } from "../src/protocol/sagas.ts";
export type { TopicSettings } from "../src/protocol/settings.ts";
export { type Right, signToken, type TokenOptions } from "../src/protocol/token.ts";
export { createWorker, type TidelogWorker } from "./create-worker.ts";
export { defineConsumer } from "./features/groups/define-consumer.ts";
export type { EdgeConsumer, EdgeContext, EdgeEvent } from "./features/groups/options.ts";
export type { PresenceContext, PresenceHooks } from "./features/live/options.ts";
export type { RowChange, Rule, RuleContext, RuleEvent } from "./features/rules/options.ts";
export type {
  Saga,
  SagaAttempt,
  SagaContext,
  SagaEvent,
  SagaStepOptions,
  SagaWaitOptions,
} from "./features/sagas/options.ts";
export type { Webhook, WebhookConsumer } from "./features/webhooks/options.ts";
export type { TidelogEnv } from "./kernel/index.ts";
export * from "./objects.ts";
export type { WorkerOptions } from "./options.ts";
export { type PublishResult, publish, publishToMany } from "./publish.ts";
export { revoke } from "./revoke.ts";
export { TidelogSaga } from "./saga-workflow.ts";
export type { TopicLocation } from "./scale/location.ts";
export { topic } from "./topic.ts";
export type { Access, AccessRequest, Authorize } from "./transport/index.ts";
