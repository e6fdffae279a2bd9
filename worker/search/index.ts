import type { Capability } from "../capability.ts";

export const search: Capability = {};
