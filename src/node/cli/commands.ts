import type { Command } from "./command.ts";
import { token } from "./token.ts";

/** By name, in the order of the help. */
export const COMMANDS: Record<string, Command> = {
  token,
};
