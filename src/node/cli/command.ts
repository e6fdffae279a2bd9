import type { Client } from "../../client/client.ts";
import { TidelogError } from "../../protocol/errors.ts";
import type { Terminal } from "./terminal.ts";

export interface Option {
  help: string;
  /** What the help calls its value, such as `"offset"`. Without one, the option is a switch. */
  value?: string;
  short?: string;
  /** It may be given several times. */
  multiple?: true;
}

export type Options = Record<string, Option>;

type Value<O> = O extends { value: string } ? (O extends { multiple: true } ? string[] : string) : boolean;

/** What a command runs with. */
export interface Invocation<Given extends Options = Options> {
  /** The arguments after the command's name, as many as `arity` allows. */
  args: string[];
  options: { [Name in keyof Given]?: Value<Given[Name]> };
  terminal: Terminal;
  /** Aborts at the first SIGINT or SIGTERM, or when standard output is closed. A second signal ends the process. */
  signal: AbortSignal;
  /** From `--url` and `--token`, or the environment. */
  server: { url: string; token: string | undefined };
  /** A client of that server, which is closed when the command ends. */
  client(): Client;
}

export interface Command<Given extends Options = Options> {
  summary: string;
  /** Each form of the command, without its name. */
  usage: string[];
  /** The least and the most arguments. */
  arity: [number, number];
  options: Given;
  /** Paragraphs for the end of its help. */
  notes?: string[];
  /** It talks to no server, so it takes neither `--url` nor `--token`. */
  local?: true;
  /** What it throws is printed, and decides the exit code. */
  run(invocation: Invocation<Given>): Promise<void>;
}

/** Types `run` by the options. */
export function defineCommand<const Given extends Options>(command: Command<Given>): Command {
  return command as unknown as Command;
}

/** The command line itself is wrong: exit code 2. */
export function usageError(message: string): TidelogError {
  return new TidelogError("invalid_argument", message);
}
