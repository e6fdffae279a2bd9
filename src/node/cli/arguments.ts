import { stderr, stdin } from "node:process";
import { createInterface } from "node:readline/promises";
import { checkCount } from "../../handlers/options.ts";
import { milliseconds } from "../../protocol/duration.ts";
import { isTimestamp } from "../../protocol/envelope.ts";
import { quote, TidelogError } from "../../protocol/errors.ts";
import { checkOffset } from "../../protocol/offset.ts";
import type { Api } from "./api.ts";
import { usageError } from "./command.ts";
import { printable } from "./terminal.ts";

export const YES = { short: "y", help: "Do not ask before destroying anything" } as const;

export function countOf(text: string | undefined, name: string): number {
  return text === undefined ? Infinity : checkCount(/^\d+$/.test(text) ? Number(text) : text, name);
}

/**
 * An RFC 3339 time, or a duration that stands for so long ago by the server's clock. A time with no zone is refused, not
 * guessed.
 */
export async function timeOf(api: Api, text: string | undefined, name: string): Promise<string | undefined> {
  if (text === undefined || isTimestamp(text)) return text;
  if (!/^([\d.]{1,9}(ms|[smhdw]))+$/i.test(text)) {
    throw usageError(`${name} must be a time such as 2030-01-31T12:00:00Z, or an age such as 15m, not ${quote(text)}`);
  }
  const age = milliseconds(text, name);
  return new Date(Math.max(0, (await api.now()) - age)).toISOString();
}

/** A place in a topic: `start`, `now`, an offset or a time. */
export async function placeOf(api: Api, text: string, name: string): Promise<{ after?: string; since?: string }> {
  if (text === "start" || text === "now") return { after: text };
  return text.includes("_")
    ? { after: checkOffset(text) }
    : { since: await timeOf(api, text, `${name}, if not start, now or an offset,`) };
}

/** Checks that an action has as many arguments as it takes. */
export function expectArguments(action: string, given: string[], ...names: string[]): void {
  if (given.length === names.length) return;
  throw usageError(`${action} takes ${names.map((name) => `<${name}>`).join(" ") || "no further argument"}`);
}

/** Asks a person before something is destroyed. A script has to say `--yes`. */
export async function confirm(action: string, yes: boolean | undefined, signal: AbortSignal): Promise<void> {
  if (yes) return;
  if (!stdin.isTTY) throw usageError(`This would ${action}, which cannot be undone: add --yes`);
  const prompt = createInterface({ input: stdin, output: stderr, terminal: false });
  const closed = new Promise<string>((resolve) => prompt.once("close", () => resolve("")));
  const asked = prompt.question(`This will ${printable(action)}, and cannot be undone. Go on? [y/N] `, { signal });
  const answer = await Promise.race([asked, closed]).finally(() => prompt.close());
  if (!/^y(es)?$/i.test(answer.trim())) throw new TidelogError("aborted", "Nothing was changed");
}
