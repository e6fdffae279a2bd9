import { type FileHandle, open } from "node:fs/promises";
import { stdout } from "node:process";
import { quote, TidelogError } from "../../protocol/errors.ts";
import { MAX_PAGE_EVENTS } from "../../protocol/limits.ts";
import { randomId } from "../../protocol/names.ts";
import { covers } from "../../protocol/offset.ts";
import type { TopicInfo } from "../../protocol/settings.ts";
import { Api, pathOf } from "./api.ts";
import { placeOf } from "./arguments.ts";
import { defineCommand, usageError } from "./command.ts";
import {
  EXPORT_VERSION,
  type ExportEnd,
  type ExportHeader,
  ExportReader,
  exportLine,
  LEFT_OUT,
  missingFrom,
} from "./export-file.ts";
import { Input } from "./input.ts";
import { FILTERS, readPage } from "./pages.ts";
import { FRAME_ROOM } from "./sender.ts";
import { plural, printableJson, type Terminal } from "./terminal.ts";

const START_OF_HEADER = '{"tidelog":"export"';

function openFile(path: string, flags: string): Promise<FileHandle> {
  return open(path, flags).catch((cause: NodeJS.ErrnoException) => {
    if (cause.code !== "EEXIST") throw cause;
    throw usageError(`${quote(path)} exists: add --resume to go on with it, or --force to replace it`);
  });
}

/** Reads what an earlier run wrote. Once that is known to be this topic's export, it cuts off any half line. */
async function takeUp(file: FileHandle, input: Input, topic: string, terminal: Terminal): Promise<ExportReader> {
  const { size } = await file.stat();
  const read = async (position: number, length: number): Promise<Buffer> => {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, position);
    return buffer.subarray(0, bytesRead);
  };
  if (!START_OF_HEADER.startsWith(`${await read(0, START_OF_HEADER.length)}`)) {
    throw usageError(`${quote(input.name)} is not an export as it was written, so it cannot be resumed`);
  }
  const from = Math.max(0, size - FRAME_ROOM);
  const whole = from + (await read(from, FRAME_ROOM)).lastIndexOf("\n") + 1;
  const reader = new ExportReader();
  input.endAt(whole);
  for await (const _ of input.records(reader.convert)) terminal.progress(`Checking${input.progress}`);
  if (reader.header && reader.header.topic !== topic) {
    throw usageError(`${quote(input.name)} is an export of ${quote(reader.header.topic)}, not of ${quote(topic)}`);
  }
  await file.truncate(whole);
  return reader;
}

export const exportTopic = defineCommand({
  summary: "Write a topic's events to a file or standard output",
  usage: ["<topic> [<file>]", "<topic> <file> --resume"],
  arity: [1, 2],
  options: {
    resume: { help: "Go on with the file: after an interruption, or to add newer events" },
    force: { help: "Replace the file if it exists" },
    from: { value: "place", help: "An offset, a time, or an age such as 7d (default: start)" },
    ...FILTERS,
  },
  notes: ["It writes NDJSON, and ends with the events that the topic had when it began, or a few more."],
  async run(invocation) {
    const { args, options, terminal, signal } = invocation;
    const [topic = "", target = "-"] = args;
    const { resume, force, from = "start", type, key } = options;
    if (resume && (force || target === "-")) throw usageError("--resume needs a file, and does not go with --force");
    const [api, path] = [new Api(invocation), pathOf(topic)];
    const asked = { ...(await placeOf(api, from, "--from")), type, key };
    const { tail, settings, events: kept, beyondLog = null } = await api.json<TopicInfo>(path);
    // Before a file is touched: this refuses a topic of bytes, and a bad filter.
    await readPage(api, path, { query: { ...asked, after: "now" } });

    const file = target === "-" ? undefined : await openFile(target, resume ? "a+" : force ? "w" : "wx");
    const write = async (lines: string[]): Promise<void> => {
      const text = lines.map((line) => `${!file && stdout.isTTY ? printableJson(line) : line}\n`).join("");
      await (file ? file.appendFile(text) : terminal.write(text));
    };
    let added = 0;
    try {
      const before =
        file && resume ? await takeUp(file, await Input.open(target, { signal }), topic, terminal) : undefined;
      const query = before?.header?.query ?? asked;
      if (JSON.stringify([query.type, query.key]) !== JSON.stringify([type ?? query.type, key ?? query.key])) {
        throw usageError("The export was begun with other filters: leave them out to go on with those");
      }
      if (!before?.header) {
        const [id, exportedAt] = [randomId(), new Date().toISOString()];
        const header: ExportHeader = {
          tidelog: "export",
          version: EXPORT_VERSION,
          id,
          topic,
          exportedAt,
          settings,
          leavesOut: LEFT_OUT,
          beyondLog,
          query,
        };
        await write([JSON.stringify(header)]);
      }
      const end: ExportEnd = { tidelog: "end", events: before?.events ?? 0, next: before?.next ?? query.after ?? "" };
      for (let isDone = false; !isDone; ) {
        const page = await readPage(api, path, { query: { ...query, after: end.next, limit: MAX_PAGE_EVENTS } });
        await write(page.events.map(exportLine));
        added += page.events.length;
        end.events += page.events.length;
        end.next = page.next;
        isDone = page.upToDate || covers(page.next, tail);
        terminal.progress(`${plural(end.events, "event")} exported; the topic has ${kept.toLocaleString("en-US")}`);
      }
      if (added > 0 || !before?.header || !before.isWhole) await write([JSON.stringify(end)]);
      await file?.sync();
      const summary = `${plural(end.events, "event")} exported${before?.header ? `, ${added} of them now` : ""}`;
      if (file) await terminal.result({ events: end.events, added, next: end.next }, [summary]);
      else terminal.note(summary);
      terminal.note(`An export has only events, and no ${LEFT_OUT.join(", ")}. "tidelog backup" keeps those too`);
      const missing = missingFrom({ beyondLog, settings, query });
      if (missing) terminal.error(`These events cannot rebuild ${quote(topic)}: ${missing}`);
    } catch (error) {
      const isGap = error instanceof TidelogError && error.code === "gap";
      if (file && added > 0 && !isGap) terminal.note("The export is not complete: add --resume to go on with it");
      throw error;
    } finally {
      await file?.close();
    }
  },
});
