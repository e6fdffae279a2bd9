import type { Capability } from "../capability.ts";
import { SCHEMA_TABLES } from "./types.ts";

export const schemas: Capability = { tables: [SCHEMA_TABLES] };
