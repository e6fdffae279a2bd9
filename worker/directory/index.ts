import type { Capability } from "../capability.ts";

export const directory: Capability = {};
