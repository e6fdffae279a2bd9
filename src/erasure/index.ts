export type { ErasureStatus, ErasureTarget } from "../protocol/erasure.ts";
export { type EraseOptions, erase } from "./erase.ts";
