import { existsSync } from "node:fs";
import { mkdir, rename, rm } from "node:fs/promises";
import type { BackupCursor, BackupInfo } from "../../protocol/backup.ts";
import { eventsIn } from "../../protocol/backup.ts";
import { quote, TidelogError } from "../../protocol/errors.ts";
import { randomId } from "../../protocol/names.ts";
import { Api, pathOf } from "./api.ts";
import { BackupReader, BackupWriter } from "./backup-file.ts";
import { fileIn, forEachTopic, partialOf } from "./backup-folder.ts";
import { defineCommand, type Invocation, usageError } from "./command.ts";
import { statInput } from "./input.ts";
import { download, storedUnder } from "./stored-backups.ts";
import { formatBytes, plural } from "./terminal.ts";
import { listTopics } from "./topics.ts";

type Run = Pick<Invocation, "terminal" | "signal"> & {
  api: Api;
  options: { force?: boolean; resume?: boolean; stored?: string };
};

interface Begun {
  info: BackupInfo;
  writer: BackupWriter;
  /** Absent once every page has been written. */
  after?: BackupCursor;
}

/** The server puts it first, so the rows need not be parsed. No JSON string can hold the quotes that end it. */
function nextOf(page: string): BackupCursor | undefined {
  const start = '{"next":';
  return page.startsWith(start) ? JSON.parse(page.slice(start.length, page.indexOf('},"part":') + 1)) : undefined;
}

/** What an earlier run had written, if it had got as far as to begin. */
async function takeUp({ terminal, signal }: Run, topic: string, path: string): Promise<Begun | undefined> {
  const reader = new BackupReader(path);
  let last: Buffer | undefined;
  for await (last of reader.read(signal)) terminal.progress(`Checking ${path}: ${reader.percent}`);
  const { info } = reader;
  if (info && info.topic !== topic) {
    throw usageError(`${quote(path)} is a backup of ${quote(info.topic)}, not of ${quote(topic)}`);
  }
  if (!info || reader.isWhole) return undefined;
  return { info, writer: await BackupWriter.resume(reader), after: last ? nextOf(`${last}`) : { part: 0 } };
}

async function begin({ api }: Run, topic: string, path: string): Promise<Begun> {
  const info = await api.json<BackupInfo>(`${pathOf(topic)}/backups/${randomId()}`, { method: "PUT" });
  return { info, writer: await BackupWriter.create(path, info), after: { part: 0 } };
}

async function writePages({ api, terminal }: Run, { info, writer, after }: Begun): Promise<void> {
  const path = `${pathOf(info.topic)}/backups/${info.id}/pages`;
  const read = (after: BackupCursor): Promise<string> =>
    api.text(path, { method: "POST", body: JSON.stringify({ after }), attempts: "a while" });
  const size = formatBytes(info.parts.reduce((bytes, part) => bytes + part.databaseBytes, 0));
  for (let page = after && (await read(after)); page; ) {
    const next = nextOf(page);
    [page] = await Promise.all([next && read(next), writer.add(page)]);
    terminal.progress(`${info.topic}: ${formatBytes(writer.bytes)} written; its database has ${size}`);
  }
  await writer.end();
}

async function take(
  run: Run,
  topic: string,
  path: string,
  resumes: boolean,
): Promise<{ info: BackupInfo; bytes: number }> {
  const begun = (resumes && (await takeUp(run, topic, path))) || (await begin(run, topic, path));
  const { info, writer } = begun;
  try {
    await writePages(run, begun).finally(() => writer.close());
  } catch (error) {
    if (error instanceof TidelogError && error.code === "conflict") await rm(path);
    else run.terminal.note("The backup is not complete: add --resume to go on with it");
    throw error;
  }
  // The topic lets the moment go by itself in an hour.
  await run.api.text(`${pathOf(topic)}/backups/${info.id}`, { method: "DELETE" }).catch(() => {});
  return { info, bytes: writer.bytes };
}

/** The file has its name only once it is whole, so a backup that fails never costs the one before it. */
async function backUp(run: Run, topic: string, path: string): Promise<void> {
  const { terminal, options } = run;
  const partial = partialOf(path);
  const isCutShort = !!options.resume && existsSync(partial);
  if (existsSync(path)) {
    await statInput(path);
    if (options.resume && !options.force && !isCutShort) return terminal.note(`${topic} is in ${path} already`);
    if (!options.force && !isCutShort) throw usageError(`${quote(path)} exists: add --force to replace it`);
  }
  const { stored } = options;
  // A stored page names no next one, so a download that is cut short must not look like a backup to resume.
  const written = stored === undefined ? partial : `${path}.download`;
  const { info, bytes } = await (stored === undefined
    ? take(run, topic, written, isCutShort)
    : download(run, topic, stored, written));
  await rename(written, path);
  const [{ id, takenAt }, events] = [info, eventsIn(info)];
  const summary = `${topic} is backed up as of ${takenAt}: ${plural(events, "event")}, ${formatBytes(bytes)} in ${path}`;
  await terminal.result({ topic, file: path, id, takenAt, events, bytes }, [summary]);
}

async function* topicsUnder(api: Api, prefix: string): AsyncGenerator<{ topic: string }> {
  for await (const { name } of listTopics(api, { prefix })) yield { topic: name };
}

export const backup = defineCommand({
  summary: "Write all that a topic has to a file, as of one moment",
  usage: ["<topic> <file>", "--prefix <text> <folder>"],
  arity: [1, 2],
  options: {
    prefix: { value: "text", help: 'Back up every topic whose name starts with this; "" for all' },
    resume: { help: "Go on after an interruption, and keep the files that are complete" },
    stored: { value: "id", help: "Take no new backup, but fetch this one from R2, or the latest" },
    force: { help: "Replace a file that exists" },
  },
  notes: ["Publishers can go on meanwhile. It needs the admin right."],
  async run(invocation) {
    const { args, options } = invocation;
    const [first = "", file] = args;
    const run = { ...invocation, api: new Api(invocation) };
    if ((options.prefix === undefined) === (file === undefined)) {
      throw usageError("Expected: tidelog backup <topic> <file>, or tidelog backup --prefix <text> <folder>");
    }
    if (file !== undefined) return backUp(run, first, file);
    await mkdir(first, { recursive: true });
    await forEachTopic(
      run,
      (options.stored === undefined ? topicsUnder : storedUnder)(run.api, options.prefix ?? ""),
      ({ topic }) => backUp(run, topic, fileIn(first, topic)),
    );
  },
});
