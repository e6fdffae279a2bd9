import type { Feature } from "../../contract/index.ts";
import type { Placed } from "../placement.ts";
import { RESTORING, restoreHooks } from "./restore.ts";
import { TAKING } from "./take.ts";

/** Copies of all that a topic's objects store, and putting them back. */
export const backups: Feature<Placed> = { operations: [...TAKING, ...RESTORING], hooks: restoreHooks };
