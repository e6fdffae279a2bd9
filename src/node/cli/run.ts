import { env } from "node:process";
import { parseArgs } from "node:util";
import { type Client, connect } from "../../client/client.ts";
import { type ErrorCode, messageOf, quote, TidelogError, toProblem } from "../../protocol/errors.ts";
import { type Command, type Invocation, usageError } from "./command.ts";
import { commandHelp, DEFAULT_URL, optionsOf } from "./help.ts";
import { Terminal } from "./terminal.ts";

export const INTERRUPTED = 130;

const EXIT_CODES: Partial<Record<ErrorCode, number>> = {
  invalid_argument: 2,
  invalid_topic: 2,
  invalid_offset: 2,
  unauthenticated: 3,
  token_expired: 3,
  forbidden: 3,
  not_found: 4,
};

function parse(command: Command, argv: string[]): Pick<Invocation, "args"> & { values: Record<string, unknown> } {
  const options = Object.entries(optionsOf(command)).map(([name, { value, short, multiple = false }]) => [
    name,
    { type: value ? "string" : "boolean", multiple, ...(short && { short }) },
  ]);
  try {
    const { values, positionals } = parseArgs({
      args: argv,
      options: Object.fromEntries(options),
      allowPositionals: true,
    });
    return { values, args: positionals };
  } catch (error) {
    throw usageError(messageOf(error).replaceAll("\n", " "));
  }
}

/** Prints an error, and gives its exit code. */
export function fail(terminal: Terminal, error: unknown, help: string): number {
  const known = error instanceof TidelogError ? error : undefined;
  const code = known ? (EXIT_CODES[known.code] ?? (known.retryable ? 5 : 1)) : 1;
  if (terminal.json) {
    const problem = known ? toProblem(known) : { code: "internal", detail: messageOf(error), retryable: false };
    terminal.error(JSON.stringify({ error: problem }));
  } else {
    terminal.error(`tidelog: ${messageOf(error)}`);
    if (code === 2) terminal.error(`See "${help}".`);
    if (code === 3) terminal.error('Give a token with --token or TIDELOG_TOKEN; "tidelog token" makes one.');
  }
  return code;
}

/** Runs one command to its end, and gives the exit code. */
export async function runCommand(name: string, command: Command, argv: string[], signal: AbortSignal): Promise<number> {
  let terminal = new Terminal({ json: argv.includes("--json") });
  let client: Client | undefined;
  try {
    const { values, args } = parse(command, argv);
    terminal = new Terminal(values);
    if (values.help) {
      await terminal.write(commandHelp(name, command));
      return 0;
    }
    const [least, most] = command.arity;
    if (args.length < least) throw usageError(`Expected: tidelog ${name} ${command.usage[0]}`);
    if (args.length > most) throw usageError(`${quote(args[most])} is one argument too many: quote what has spaces`);
    const server = {
      url: (values.url as string | undefined) ?? (env.TIDELOG_URL || DEFAULT_URL),
      token: ((values.token as string | undefined) ?? env.TIDELOG_TOKEN)?.trim() || undefined,
    };
    const options = values as Invocation["options"];
    await command.run({ args, options, terminal, signal, server, client: () => (client ??= connect(server)) });
    return 0;
  } catch (error) {
    return signal.aborted ? INTERRUPTED : fail(terminal, error, `tidelog ${name} --help`);
  } finally {
    await client?.close();
  }
}
