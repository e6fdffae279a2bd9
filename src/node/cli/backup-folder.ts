import { createHash } from "node:crypto";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { messageOf, quote, TidelogError } from "../../protocol/errors.ts";
import { type Invocation, usageError } from "./command.ts";
import { plural } from "./terminal.ts";

const EXTENSION = ".backup";

/** The digest keeps names apart that differ only in case, or in what a file's name cannot have. */
export function fileIn(folder: string, topic: string): string {
  const digest = createHash("sha256").update(topic).digest("hex").slice(0, 16);
  return join(folder, `${topic.replace(/[^\w-]/g, "_").slice(0, 100)}.${digest}${EXTENSION}`);
}

export function partialOf(path: string): string {
  return `${path}.partial`;
}

/** Refuses a folder in which a backup is unfinished, since its topic would be passed over in silence. */
export async function backupsIn(folder: string): Promise<string[]> {
  const names = await readdir(folder).catch((cause: NodeJS.ErrnoException) => {
    if (cause.code === "ENOTDIR") throw usageError(`${quote(folder)} is a file: --prefix needs a folder`);
    throw cause.code === "ENOENT" ? new TidelogError("not_found", `There is no folder ${quote(folder)}`) : cause;
  });
  const unfinished = names.find((name) => name.endsWith(partialOf(EXTENSION)));
  if (unfinished) {
    const message = `${quote(join(folder, unfinished))} is a backup that was cut short: finish it with "tidelog backup --resume", or remove it`;
    throw new TidelogError("invalid_event", message);
  }
  return names.flatMap((name) => (name.endsWith(EXTENSION) ? join(folder, name) : [])).sort();
}

/** Does `work` for each topic. One that is refused does not keep the others from their turn, and fails the command. */
export async function forEachTopic<Item extends { topic: string }>(
  { terminal, signal }: Pick<Invocation, "terminal" | "signal">,
  items: Iterable<Item> | AsyncIterable<Item>,
  work: (item: Item) => Promise<void>,
): Promise<void> {
  let [done, failed] = [0, 0];
  for await (const item of items) {
    try {
      await work(item);
      done++;
    } catch (error) {
      if (signal.aborted || !(error instanceof TidelogError) || error.code === "token_expired") throw error;
      terminal.error(`${item.topic}: ${messageOf(error)}`);
      failed++;
    }
  }
  if (failed > 0) throw new TidelogError("conflict", `It failed for ${plural(failed, "topic")}, of ${done + failed}`);
  if (done === 0) throw new TidelogError("not_found", "No topic has this prefix");
}
