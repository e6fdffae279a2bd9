#!/usr/bin/env node
import { createRequire } from "node:module";
import process from "node:process";
import { quote } from "../../protocol/errors.ts";
import { usageError } from "./command.ts";
import { COMMANDS } from "./commands.ts";
import { mainHelp } from "./help.ts";
import { fail, INTERRUPTED, runCommand } from "./run.ts";
import { Terminal } from "./terminal.ts";

async function main([name, ...rest]: string[], signal: AbortSignal): Promise<number> {
  const terminal = new Terminal({ json: rest.includes("--json") });
  if (name === "help" && rest[0]) return main([rest[0], "--help"], signal);
  if (name === undefined || ["help", "--help", "-h"].includes(name)) {
    process[name ? "stdout" : "stderr"].write(mainHelp(COMMANDS));
    return name ? 0 : 2;
  }
  if (name === "--version" || name === "-v") {
    const { version } = createRequire(import.meta.url)("tidelog/package.json");
    await terminal.result({ version }, [version]);
    return 0;
  }
  const command = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  if (command) return runCommand(name, command, rest, signal);
  const message = name.startsWith("-") ? "Put the command before its options" : `There is no command ${quote(name)}`;
  return fail(terminal, usageError(message), "tidelog --help");
}

const stop = new AbortController();
let readerLeft = false;
for (const name of ["SIGINT", "SIGTERM"] as const) {
  process.on(name, () => (stop.signal.aborted ? process.exit(INTERRUPTED) : stop.abort()));
}
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  // As in `tidelog tail orders | head`, which is no failure.
  readerLeft = error.code === "EPIPE";
  if (readerLeft) stop.abort();
  else process.exit(fail(new Terminal({}), error, ""));
});

const code = await main(process.argv.slice(2), stop.signal);
process.exitCode = readerLeft ? 0 : code;
