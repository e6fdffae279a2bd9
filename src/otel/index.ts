export { traceAttributes } from "./carrier.ts";
export { traceDispatch } from "./dispatch.ts";
export { type TraceHandlingOptions, traceHandling } from "./handling.ts";
export { tracePublishing } from "./publishing.ts";
export type { TraceOptions, TraceTopicOptions } from "./telemetry.ts";
