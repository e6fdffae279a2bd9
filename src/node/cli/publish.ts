import { type EventOptions, toDraft } from "../../protocol/draft.ts";
import { type Duration, milliseconds } from "../../protocol/duration.ts";
import { checkDraft, checkEventSize, isTimestamp, producedId } from "../../protocol/envelope.ts";
import { fromProblem, messageOf, quote } from "../../protocol/errors.ts";
import { checkTopicName, randomId } from "../../protocol/names.ts";
import { oneLine } from "../../protocol/raw-json.ts";
import { Api } from "./api.ts";
import { defineCommand, type Invocation, usageError } from "./command.ts";
import { checkedEvent, serverClock } from "./events.ts";
import { type Convert, ENCODING, Input } from "./input.ts";
import { REJECTS, Sender } from "./sender.ts";

const EVENT_OPTIONS = {
  id: { value: "id", help: "An id of your own, which the topic stores once" },
  key: { value: "key", help: "The event's key" },
  subject: { value: "text", help: "The event's subject" },
  attribute: { value: "name=value", multiple: true, help: "A further attribute, as text" },
  delay: { value: "duration", help: "Append it after this long" },
  "deliver-at": { value: "time", help: "Append it at this RFC 3339 time" },
} as const;

function eventOptions(options: Invocation<typeof EVENT_OPTIONS>["options"]): EventOptions {
  const { id, key, subject, delay, "deliver-at": deliverAt, attribute = [] } = options;
  if (deliverAt !== undefined && !isTimestamp(deliverAt)) {
    throw usageError(`--deliver-at must be a time such as 2030-01-31T12:00:00Z, not ${quote(deliverAt)}`);
  }
  const pairs = attribute.map((pair) => {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (name === undefined || name === "data") throw usageError(`--attribute must be name=value, not ${quote(pair)}`);
    return [name, value];
  });
  return { id, key, subject, deliverAt, delay: delay as Duration, attributes: Object.fromEntries(pairs) };
}

/** Turns a delay into a time on the server's clock, since this machine's may be wrong. */
async function onServerClock(api: Api, options: EventOptions): Promise<EventOptions> {
  const { delay, ...rest } = options;
  if (delay === undefined || rest.deliverAt !== undefined) return options;
  return { ...rest, deliverAt: milliseconds(delay, "delay") + (await api.now()) };
}

/** Makes an event of each JSON text, which stays as it was written. */
function wrapper(type: string, options: EventOptions): (data: string | undefined) => string {
  const head = JSON.stringify(checkDraft(toDraft(type, undefined, options)));
  return (data) => {
    const line = data === undefined ? head : `${head.slice(0, -1)},"data":${data}}`;
    checkEventSize(line);
    return line;
  };
}

function asEvent(now: () => number): Convert {
  return (text, value) => {
    const line = checkedEvent(text, value, now());
    checkEventSize(line);
    return line;
  };
}

function checkData(data: string): string {
  try {
    JSON.parse(data);
    return oneLine(data);
  } catch (error) {
    throw usageError(`The data must be JSON, such as '{"id": 1}' or '"text"': ${messageOf(error)}`);
  }
}

export const publish = defineCommand({
  summary: "Publish an event, or the events in a file or standard input",
  usage: ["<topic> <type> [<data as JSON>]", "<topic> [--file <file>]", "<topic> <type> --file <file>"],
  arity: [1, 3],
  options: {
    file: { value: "file", short: "f", help: 'JSON or NDJSON; "-" is standard input' },
    ...EVENT_OPTIONS,
    encoding: ENCODING,
    rejects: REJECTS,
  },
  notes: [
    'Each value in the input is an event, such as {"type": "order.placed", "data": {}}; with a <type>, it is the data.',
    "A file is checked whole before anything is sent. Standard input is sent as it arrives.",
  ],
  async run(invocation) {
    const { args, options, terminal, signal } = invocation;
    const [topic, type, data] = args;
    const producer = randomId();
    const sender = new Sender(invocation, {
      topic: checkTopicName(topic),
      producer: () => producer,
      rejects: options.rejects,
    });
    const wrap =
      type === undefined ? undefined : wrapper(type, await onServerClock(new Api(invocation), eventOptions(options)));
    if (wrap && options.file === undefined) {
      await sender.send([{ text: wrap(data === undefined ? data : checkData(data)), line: 1 }]);
      if (sender.refusal) throw fromProblem(sender.refusal);
      const { offset, duplicates } = sender.tally;
      const id = options.id ?? producedId(producer, 1);
      if (duplicates > 0) terminal.note("An event with this id was there already");
      return terminal.result({ id, offset, duplicate: duplicates > 0 }, [offset ?? `Scheduled as ${id}`]);
    }

    if (data !== undefined) throw usageError("Give the data as an argument or in a file, not both");
    const misplaced = Object.keys(wrap ? { id: true } : EVENT_OPTIONS).find((name) => name in options);
    if (misplaced) throw usageError(`--${misplaced} cannot be given for these events: put it in each of them`);
    const input = await Input.open(options.file, { encoding: options.encoding, signal });
    const check = wrap ?? asEvent(Date.now);
    if (input.isFile) for await (const _ of input.records(check)) terminal.progress(`Checking${input.progress}`);
    const convert = wrap ?? asEvent(await serverClock(new Api(invocation)));
    await sender.sendAll(input, convert, () => "To publish the same input again would repeat them");
  },
});
