import { erase } from "../../erasure/index.ts";
import type { ErasureStatus, ErasureTarget } from "../../protocol/erasure.ts";
import { quote } from "../../protocol/errors.ts";
import { confirm, YES } from "./arguments.ts";
import { defineCommand, usageError } from "./command.ts";

const counted = ({ erased }: ErasureStatus): string => `${erased} ${erased === 1 ? "event" : "events"}`;

export const eraseEvents = defineCommand({
  summary: "Erase one event, or all of a key or an author, from every copy",
  usage: ["<topic> --offset <offset>", "<topic> --key <key>", "<topic> --authid <subject>"],
  arity: [1, 1],
  options: {
    offset: { value: "offset", help: "The event that has this offset" },
    "event-id": { value: "id", help: "With --offset: only if the event has this id. A partitioned topic needs it" },
    key: { value: "key", help: "All events of this key, and its row in every collection" },
    collection: { value: "type", help: "With --key: only the row of this collection" },
    authid: { value: "subject", help: "All events that this token subject published" },
    yes: YES,
  },
  notes: ["It ends when the server has no copy left. If it is interrupted, the erasure goes on."],
  async run({ args: [name = ""], options, terminal, signal, client }) {
    const { offset, key, collection, authid, "event-id": eventId } = options;
    const [given, ...others] = Object.entries({ offset, key, authid }).filter(([, value]) => value !== undefined);
    if (!given || others.length > 0) throw usageError("Say what to erase with one of --offset, --key and --authid");
    const topic = client().topic(name);
    await confirm(`erase what has the ${given[0]} ${quote(given[1])} from ${quote(name)}`, options.yes, signal);
    const onProgress = (status: ErasureStatus): void => terminal.note(`${counted(status)} so far`);
    const status = await erase(topic, { offset, key, collection, authid, eventId } as ErasureTarget, {
      signal,
      onProgress,
    });
    await terminal.result(status, [`Erased ${counted(status)} from ${name}`]);
  },
});
