import type { Capability } from "../capability.ts";

export const live: Capability = {};
