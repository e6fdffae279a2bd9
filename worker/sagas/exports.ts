export type { SagaEvents, SagaInfo, SagaStatus } from "../../src/protocol/sagas.ts";
export type { Saga, SagaAttempt, SagaContext, SagaEvent, SagaStepOptions, SagaWaitOptions } from "./options.ts";
export { TidelogSaga } from "./workflow.ts";
