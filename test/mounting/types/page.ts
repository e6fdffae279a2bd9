import type { ProjectIntoOptions } from "tidelog";

export * as otel from "tidelog/otel";
export * as react from "tidelog/react";

type TransactionOf<Options> = Options extends ProjectIntoOptions<object, infer Transaction> ? Transaction : never;

export const native: TransactionOf<ProjectIntoOptions<object>> = null as unknown as IDBTransaction;
