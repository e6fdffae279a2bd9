import type { BackupInfo, BackupManifest, StoredBackup } from "../../protocol/backup.ts";
import { quote, TidelogError } from "../../protocol/errors.ts";
import { Api, pathOf } from "./api.ts";
import { confirm, timeOf, YES } from "./arguments.ts";
import { BackupWriter } from "./backup-file.ts";
import { defineCommand, type Invocation, usageError } from "./command.ts";
import { plural } from "./terminal.ts";

// The backups that the Worker stores in R2.

type Listed = { backups: StoredBackup[]; running: boolean };

export async function* storedUnder(api: Api, prefix: string): AsyncGenerator<{ topic: string }> {
  let after: string | undefined;
  do {
    const page = await api.json<{ topics: string[]; next?: string }>("/v1/stored-backups", {
      query: { prefix, after },
    });
    for (const topic of page.topics) yield { topic };
    after = page.next;
  } while (after !== undefined);
}

/** Writes one to a file, as `tidelog backup` would have. `which` is its id, or `latest`. */
export async function download(
  { api, terminal }: Pick<Invocation, "terminal"> & { api: Api },
  topic: string,
  which: string,
  path: string,
): Promise<{ info: BackupInfo; bytes: number }> {
  const base = pathOf(topic);
  const id = which === "latest" ? (await api.json<Listed>(`${base}/stored-backups`)).backups.at(-1)?.id : which;
  if (!id) throw new TidelogError("not_found", `R2 has no backup of ${quote(topic)}`);
  const { backup, pages } = await api.json<BackupManifest>(`${base}/stored-backups/${encodeURIComponent(id)}`);
  const writer = await BackupWriter.create(path, backup);
  try {
    for (const page of pages) {
      await writer.add(await api.text(`${base}/stored-pages/${page}`));
      terminal.progress(`${topic}: ${writer.pages} of ${plural(pages.length, "page")} fetched`);
    }
    await writer.end();
  } finally {
    await writer.close();
  }
  return { info: backup, bytes: writer.bytes };
}

export const storedBackups = defineCommand({
  summary: "List or delete the backups of a topic that the Worker has stored in R2",
  usage: ["<topic>", "<topic> delete [--before <time>]"],
  arity: [1, 2],
  options: { before: { value: "time", help: "Delete only those from before a time, or an age such as 7d" }, yes: YES },
  notes: ['"tidelog restore <topic> --stored latest" restores one.'],
  async run(invocation) {
    const { args, options, terminal, signal } = invocation;
    const [topic, action] = args;
    const [api, path] = [new Api(invocation), `${pathOf(topic)}/stored-backups`];
    if (action === undefined && options.before === undefined) {
      const { backups, running } = await api.json<Listed>(path);
      for (const backup of backups) await terminal.result(backup, []);
      const rows = backups.map(({ id, takenAt, events }) => [id, takenAt, events]);
      await terminal.table(["ID", "TAKEN AT", "EVENTS"], rows, "No backups");
      return running ? terminal.note("One is being stored now") : undefined;
    }
    if (action !== "delete") throw usageError("Expected: tidelog stored-backups <topic> delete [--before <time>]");
    const before = await timeOf(api, options.before, "--before");
    await confirm(
      `delete the backups of ${quote(topic)}${before ? ` from before ${before}` : ""}`,
      options.yes,
      signal,
    );
    const result = await api.json<{ deleted: number }>(path, {
      method: "DELETE",
      query: { before },
      attempts: "a while",
    });
    await terminal.result(result, [`Deleted ${plural(result.deleted, "backup")}`]);
  },
});
