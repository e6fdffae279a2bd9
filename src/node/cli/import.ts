import { createHash } from "node:crypto";
import { quote, TidelogError } from "../../protocol/errors.ts";
import { checkTopicName, randomId } from "../../protocol/names.ts";
import { Api, pathOf } from "./api.ts";
import { defineCommand } from "./command.ts";
import { serverClock } from "./events.ts";
import { type ExportHeader, ExportReader, missingFrom } from "./export-file.ts";
import type { Convert } from "./input.ts";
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

/** The groups that the Worker runs on a topic. A server of the first release does not tell. */
async function declaredOn(api: Api, topic: string): Promise<string[]> {
  try {
    return (await api.json<{ groups: string[] }>(`${pathOf(topic)}/consumers`)).groups;
  } catch (error) {
    if (error instanceof TidelogError && error.code === "not_found") return [];
    throw error;
  }
}

/** An export's events have been handled where they come from, and may be only the end of its keys' histories. */
function refuseIfWrong(header: ExportHeader, consumers: string[], isPartial = false): void {
  const missing = isPartial ? undefined : missingFrom(header);
  const instead = 'Use "tidelog backup" and "tidelog restore"';
  if (missing) {
    const message = `This export cannot rebuild ${quote(header.topic)}: ${missing}. ${instead}, or add --partial to take the events as they are`;
    throw new TidelogError("conflict", message);
  }
  if (consumers.length === 0) return;
  const message = `The Worker's consumers and sagas (${consumers.join(", ")}) would handle every event of this export again. ${instead}, or add --run-consumers`;
  throw new TidelogError("conflict", message);
}

export const importTopic = defineCommand({
  summary: "Append an export, or any file of events, exactly as it is",
  usage: ["<topic> [<file>]"],
  arity: [1, 2],
  options: {
    again: { help: "Append the events even if this input was imported before" },
    partial: { help: "Import an export that lacks the first events of its keys, or of its state" },
    "run-consumers": { help: "Import an export though the Worker's consumers and sagas will handle its events" },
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
    const reader = new ExportReader(await serverClock(new Api(invocation)));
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
    const consumers = options["run-consumers"] ? [] : await declaredOn(new Api(invocation), topic);
    const convert: Convert = (text, value) => {
      const line = reader.convert(text, value);
      if (reader.header && reader.events === 1) refuseIfWrong(reader.header, consumers, options.partial);
      return line;
    };
    await sender.sendAll(input, convert, hint);
    refuseIfCut(reader, input);
  },
});
