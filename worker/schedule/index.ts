import type { Capability } from "../capability.ts";

export const schedule: Capability = {};
