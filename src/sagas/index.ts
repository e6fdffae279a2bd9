export type { SagaEvents, SagaInfo, SagaPage, SagaQuery, SagaRestart, SagaStatus } from "../protocol/sagas.ts";
export { getSaga, listSagas, restartSaga } from "./sagas.ts";
