import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { BackupInfo, RestoreProgress, RestoreRequest } from "../../protocol/backup.ts";
import { eventsIn } from "../../protocol/backup.ts";
import { quote, TidelogError } from "../../protocol/errors.ts";
import { Api, pathOf } from "./api.ts";
import { BackupReader } from "./backup-file.ts";
import { backupsIn, fileIn, forEachTopic } from "./backup-folder.ts";
import { defineCommand, type Invocation, usageError } from "./command.ts";
import { download, storedUnder } from "./stored-backups.ts";
import { plural } from "./terminal.ts";

type Run = Pick<Invocation, "terminal" | "signal"> & { api: Api; request: Omit<RestoreRequest, "backup"> };

/** A file that has been read to its end, and the topic that it is for. */
interface Checked {
  topic: string;
  path: string;
  backup: BackupInfo;
  checksum: string;
}

async function check({ terminal, signal }: Run, path: string, topic?: string): Promise<Checked> {
  const reader = new BackupReader(path);
  for await (const _ of reader.read(signal)) terminal.progress(`Checking ${path}: ${reader.percent}`);
  const backup = reader.requireWhole();
  return { topic: topic ?? backup.topic, path, backup, checksum: reader.checksum };
}

function begin({ api, request }: Run, { topic, backup }: Checked, check = false): Promise<RestoreProgress> {
  return api.json(`${pathOf(topic)}/restore`, { method: "PUT", body: JSON.stringify({ ...request, backup, check }) });
}

/** Sends the pages past the first `stored`, and gives how many there are in all. */
async function sendPages({ api, terminal, signal }: Run, checked: Checked, stored: number): Promise<number> {
  const { topic, path, backup } = checked;
  const reader = new BackupReader(path);
  const changed = (): TidelogError => new TidelogError("conflict", `${quote(path)} has changed since it was checked`);
  for await (const page of reader.read(signal)) {
    if (reader.info?.id !== backup.id) throw changed();
    if (reader.pages <= stored) continue;
    await api.text(`${pathOf(topic)}/restore/${backup.id}/pages/${reader.pages}`, { method: "PUT", body: `${page}` });
    terminal.progress(`${topic}: ${reader.percent} restored`);
  }
  if (reader.checksum !== checked.checksum) throw changed();
  return reader.pages;
}

async function restoreOne(run: Run, checked: Checked): Promise<void> {
  const { api, terminal } = run;
  const { topic, backup } = checked;
  const { id, takenAt } = backup;
  const progress = await begin(run, checked);
  if (progress.complete) return terminal.note(`${topic} has been restored from this backup already`);
  try {
    const body = JSON.stringify({ pages: await sendPages(run, checked, progress.pages) });
    await api.text(`${pathOf(topic)}/restore/${id}/finish`, { method: "POST", body, attempts: "a while" });
  } catch (error) {
    terminal.error(`${topic} is unavailable until it is restored: run the command again to go on`);
    throw error;
  }
  const events = eventsIn(backup);
  const summary = `${topic} is restored as of ${takenAt}, with ${plural(events, "event")}`;
  await terminal.result({ topic, id, takenAt, events }, [summary]);
}

/** Nothing changes unless every file is whole, and every topic would take its backup. */
async function restoreAll(run: Run, paths: string[], prefix: string): Promise<void> {
  const all = new Map<string, Checked>();
  for (const path of paths) {
    const checked = await check(run, path);
    const { topic } = checked;
    if (!topic.startsWith(prefix)) continue;
    const other = all.get(topic)?.path;
    if (other) throw usageError(`${quote(other)} and ${quote(path)} are both backups of ${quote(topic)}: remove one`);
    all.set(topic, checked);
  }
  for (const checked of all.values()) await begin(run, checked, true);
  await forEachTopic(run, all.values(), (checked) => restoreOne(run, checked));
}

/** Fetches backups from R2 into a folder that lasts for `work`, so that they are known to be whole before anything changes. */
async function withStored(
  run: Run,
  topics: Iterable<{ topic: string }> | AsyncIterable<{ topic: string }>,
  which: string,
  work: (folder: string) => Promise<void>,
): Promise<void> {
  const folder = await mkdtemp(join(tmpdir(), "tidelog-restore-"));
  try {
    for await (const { topic } of topics) await download(run, topic, which, fileIn(folder, topic));
    await work(folder);
  } finally {
    await rm(folder, { recursive: true });
  }
}

export const restore = defineCommand({
  summary: "Make a topic what it was at a backup",
  usage: [
    "<topic> <file>",
    "--prefix <text> <folder>",
    "<topic> --stored <id>",
    "--prefix <text> --stored latest",
    "<topic> --abandon",
  ],
  arity: [0, 2],
  options: {
    prefix: { value: "text", help: 'Restore every topic whose name starts with this; "" for all' },
    stored: { value: "id", help: "In place of a file or a folder: a backup in R2, or the latest" },
    force: { help: "Replace a topic that exists, and lose what it has taken since" },
    "with-erased": { help: "Replace it even if that brings erased events back" },
    resume: { help: "Leave the topics alone that have been restored from these backups already" },
    abandon: { help: "Give up a restore that was cut short, which leaves no topic" },
  },
  notes: ["The topic is unavailable until it is whole. After an interruption, run the command again."],
  async run(invocation) {
    const { args, options, terminal } = invocation;
    const { prefix, stored, force, resume, abandon, "with-erased": withErased } = options;
    const [topic = "", source, extra] = prefix === undefined ? args : [undefined, ...args];
    const run = { ...invocation, api: new Api(invocation), request: { force, resume, withErased } };
    const sources = [source, stored, abandon].filter((each) => each !== undefined);
    if (sources.length !== 1 || extra !== undefined || (prefix !== undefined && abandon)) {
      throw usageError("Expected a topic or --prefix, and then one of a file, a folder, --stored and --abandon");
    }
    if (prefix !== undefined) {
      const fromFolder = async (folder: string): Promise<void> => restoreAll(run, await backupsIn(folder), prefix);
      return stored === undefined
        ? fromFolder(source ?? "")
        : withStored(run, storedUnder(run.api, prefix), stored, fromFolder);
    }
    const path = pathOf(topic);
    const fromFile = async (file: string): Promise<void> => restoreOne(run, await check(run, file, topic));
    if (source !== undefined) return fromFile(source);
    if (stored !== undefined) return withStored(run, [{ topic }], stored, (folder) => fromFile(fileIn(folder, topic)));
    await run.api.text(`${path}/restore`, { method: "DELETE" });
    await terminal.result({ abandoned: topic }, [`The restore of ${topic} is given up, and there is no such topic`]);
  },
});
