import type { Capability } from "../capability.ts";

export const groups: Capability = {};
