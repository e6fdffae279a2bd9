// All that the layers above may use of the kernel.

export * from "./access/global-revocations.ts";
export * from "./access/revocation.ts";
export * from "./admission/ids.ts";
export * from "./admission/producers.ts";
export * from "./caller.ts";
export * from "./env.ts";
export * from "./erasure.ts";
export * from "./errors.ts";
export * from "./hooks.ts";
export * from "./input.ts";
export * from "./kernel.ts";
export * from "./listing.ts";
export * from "./log/erasures.ts";
export * from "./log/fingerprint.ts";
export * from "./log/log.ts";
export * from "./log/message.ts";
export * from "./log/row.ts";
export * from "./meta.ts";
export * from "./operation.ts";
export * from "./read.ts";
export * from "./settings.ts";
export * from "./storage/cache.ts";
export * from "./storage/tables.ts";
export * from "./topic.ts";
export * from "./type-filter.ts";
export * from "./wait.ts";
