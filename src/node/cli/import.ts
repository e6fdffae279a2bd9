import { createHash } from "node:crypto";
import { TidelogError } from "../../protocol/errors.ts";
import { checkTopicName, randomId } from "../../protocol/names.ts";
import { defineCommand } from "./command.ts";
import { ExportReader } from "./export-file.ts";
import { ENCODING, Input } from "./input.ts";
import { REJECTS, Sender } from "./sender.ts";
import type { Terminal } from "./terminal.ts";

function refuseIfCut({ isWhole, header, events }: ExportReader, { name }: Input): void {
  // An export of an empty topic has a header. Nothing at all is what a failed one leaves.
  if (!header && events === 0) throw new TidelogError("invalid_event", `${name} is empty`);
  if (isWhole) return;
  const fix = 'finish it with "tidelog export --resume", or remove its first line to import what it has';
  throw new TidelogError("invalid_event", `${name} is an export that was cut short after ${events} events: ${fix}`);
}

/** Checks a whole file, and gives a digest of its events that its encoding and line ends do not change. */
async function check(input: Input, terminal: Terminal): Promise<string> {
  const reader = new ExportReader();
  const digest = createHash("sha256");
  for await (const records of input.records(reader.convert)) {
    for (const { text } of records) digest.update(`${text}\n`);
    terminal.progress(`Checking${input.progress}`);
  }
  refuseIfCut(reader, input);
  return digest.digest("hex");
}

export const importTopic = defineCommand({
  summary: "Append an export, or any file of events, exactly as it is",
  usage: ["<topic> [<file>]"],
  arity: [1, 2],
  options: {
    again: { help: "Append the events even if this input was imported before" },
    encoding: ENCODING,
    rejects: REJECTS,
  },
  notes: [
    "It keeps each event's id, time, source and authid, so it needs the admin right.",
    "To resume, run it again with a token for the same subject: the topic knows which events it has.",
  ],
  async run(invocation) {
    const { args, options, terminal, signal } = invocation;
    const topic = checkTopicName(args[0]);
    const input = await Input.open(args[1], { encoding: options.encoding, signal });
    const digest = input.isFile ? await check(input, terminal) : randomId();
    const salt = options.again ? randomId() : "";
    const reader = new ExportReader();
    // An export's own id is known once its first line has been read, and stays the same when the export grows.
    const producer = (): string =>
      createHash("sha256")
        .update(`${reader.header?.id ?? digest}${salt}`)
        .digest("hex")
        .slice(0, 24);
    const sender = new Sender(invocation, { topic, producer, verbatim: true, rejects: options.rejects });
    const hint = (): string =>
      !options.again && (input.isFile || reader.header)
        ? "Run the same command to resume"
        : "Another run would repeat them";
    await sender.sendAll(input, reader.convert, hint);
    refuseIfCut(reader, input);
  },
});
