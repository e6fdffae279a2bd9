export type SagaOptions<_Env> = object;
