import type { Feature } from "../../contract/index.ts";
import type { Relayed } from "../relays/relays.ts";
import { RESTORING, restoreHooks } from "./restore.ts";
import { REWINDING } from "./rewind.ts";
import { TAKING } from "./take.ts";

export { checkBackups } from "./options.ts";
export { backupRounds, startBackups } from "./round.ts";
export { storedBackups } from "./stored.ts";

/** Copies of all that a topic's objects store, and putting them back. */
export const backups: Feature<Relayed> = { operations: [...TAKING, ...RESTORING, ...REWINDING], hooks: restoreHooks };
