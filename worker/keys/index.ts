import type { Capability } from "../capability.ts";

export const keys: Capability = {};
