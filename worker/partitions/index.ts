import type { Capability } from "../capability.ts";

export const partitions: Capability = {};
