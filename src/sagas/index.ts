export type { SagaEvents, SagaInfo, SagaList, SagaQuery, SagaRestart, SagaStatus } from "../protocol/sagas.ts";
export { getSaga, listSagas, restartSaga } from "./sagas.ts";
