import type { Command, Options } from "./command.ts";

export const DEFAULT_URL = "http://127.0.0.1:8787";

const SERVER_OPTIONS: Options = {
  url: { value: "url", help: `The server (default: TIDELOG_URL, or ${DEFAULT_URL})` },
  token: { value: "jwt", help: "The access token (default: TIDELOG_TOKEN)" },
};
const OUTPUT_OPTIONS: Options = {
  json: { help: "Print results as JSON, one value a line" },
  quiet: { short: "q", help: "Print no progress or notes" },
  help: { short: "h", help: "Show this help" },
};

/** A command's own options, and those that all share. */
export function optionsOf({ options, local }: Command): Options {
  return { ...options, ...(local ? {} : SERVER_OPTIONS), ...OUTPUT_OPTIONS };
}

function list(entries: [string, string][]): string {
  const width = Math.max(...entries.map(([name]) => name.length));
  return entries.map(([name, help]) => `  ${name.padEnd(width)}  ${help}`).join("\n");
}

export function commandHelp(name: string, command: Command): string {
  const options = Object.entries(optionsOf(command)).map(
    ([option, { short, value, help, multiple }]): [string, string] => [
      `${short ? `-${short},` : "   "} --${option}${value ? ` <${value}>` : ""}`,
      multiple ? `${help}; may be repeated` : help,
    ],
  );
  const usage = command.usage.map((form) => `  tidelog ${name} ${form}`.trimEnd()).join("\n");
  return `${[command.summary, `Usage:\n${usage}`, `Options:\n${list(options)}`, ...(command.notes ?? [])].join("\n\n")}\n`;
}

export function mainHelp(commands: Record<string, Command>): string {
  return `Usage: tidelog <command> [options]

Commands:
${list(Object.entries(commands).map(([name, { summary }]) => [name, summary]))}

Run "tidelog <command> --help" for a command's options, and "tidelog --version" for the release.

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 access refused, 4 not found, 5 try again later, 130 interrupted.
`;
}
