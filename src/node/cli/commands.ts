import { backup } from "./backup.ts";
import { bridge } from "./bridge.ts";
import type { Command } from "./command.ts";
import { deadLetters } from "./dead-letters.ts";
import { eraseEvents } from "./erase.ts";
import { exportTopic } from "./export.ts";
import { groups } from "./groups.ts";
import { importTopic } from "./import.ts";
import { publish } from "./publish.ts";
import { restore } from "./restore.ts";
import { revoke } from "./revoke.ts";
import { rewind } from "./rewind.ts";
import { storedBackups } from "./stored-backups.ts";
import { tail } from "./tail.ts";
import { token } from "./token.ts";
import { topics } from "./topics.ts";

/** By name, in the order of the help. */
export const COMMANDS: Record<string, Command> = {
  token,
  revoke,
  topics,
  publish,
  tail,
  backup,
  restore,
  "stored-backups": storedBackups,
  rewind,
  export: exportTopic,
  import: importTopic,
  erase: eraseEvents,
  groups,
  "dead-letters": deadLetters,
  bridge,
};
