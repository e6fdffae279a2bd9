import type { Capability } from "../capability.ts";

export const sagas: Capability = {};
