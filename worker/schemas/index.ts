import type { Capability } from "../capability.ts";

export const schemas: Capability = {};
