import { TidelogError } from "../../protocol/errors.ts";
import { LONG_POLL_MS, MAX_PAGE_EVENTS } from "../../protocol/limits.ts";
import type { Gap } from "../../protocol/offset.ts";
import { jsonMembers } from "../../protocol/raw-json.ts";
import { Api, pathOf } from "./api.ts";
import { countOf, placeOf } from "./arguments.ts";
import { defineCommand, usageError } from "./command.ts";
import { FILTERS, placeOfLast, readPage } from "./pages.ts";
import { printable, printableJson } from "./terminal.ts";

function summarise(event: string): string {
  const members = jsonMembers(event);
  const [time, type, key] = ["time", "type", "partitionkey"].map((name) => JSON.parse(members.get(name) ?? "null"));
  const data = members.get("data") ?? members.get("data_base64");
  return [printable([time ?? "-", type, key && `[${key}]`].filter(Boolean).join("  ")), data && printableJson(data)]
    .filter(Boolean)
    .join("  ");
}

export const tail = defineCommand({
  summary: "Print a topic's events as they come",
  usage: ["<topic> [--from <place> | --last <count>]"],
  arity: [1, 1],
  options: {
    from: { value: "place", help: "start, now, an offset, a time, or an age such as 15m (default: now)" },
    last: { value: "count", help: "Start with the last so many events" },
    ...FILTERS,
    limit: { value: "count", short: "n", help: "Stop after this many" },
    "no-follow": { help: "Stop at the end of the topic; --from is then start by default" },
  },
  notes: ["With --json each line is the whole event, with its offset. It outlasts outages, and misses nothing."],
  async run(invocation) {
    const { args, options, terminal, signal } = invocation;
    const { type, key, "no-follow": stops, from = stops ? "start" : "now" } = options;
    const [api, path] = [new Api(invocation), pathOf(args[0])];
    const show = terminal.json ? printableJson : summarise;
    if (options.last !== undefined && options.from !== undefined) throw usageError("Give --from or --last, not both");
    let left = countOf(options.limit, "--limit");
    let { after, since } =
      options.last === undefined
        ? await placeOf(api, from, "--from")
        : await placeOfLast(api, path, countOf(options.last, "--last"), { type, key });
    // The first read does not wait, so that "now" becomes an offset before anything can be missed.
    let held = 0;
    while (left > 0) {
      try {
        const query = { after, since, type, key, limit: Math.min(left, MAX_PAGE_EVENTS), wait: held };
        const page = await readPage(api, path, { query, held, attempts: stops ? "a while" : Infinity });
        await terminal.write(page.events.map((event) => `${show(event)}\n`).join(""));
        left -= page.events.length;
        after = page.next;
        if (page.closed || (page.upToDate && stops)) return;
        if (page.upToDate && !held && left > 0) terminal.note("Waiting for events; Ctrl-C stops");
        if (page.upToDate) held = LONG_POLL_MS;
      } catch (error) {
        if (signal.aborted && !stops) return;
        if (!(error instanceof TidelogError && error.code === "gap")) throw error;
        terminal.error(`Events are missing here: ${error.message}`);
        after = (error.details as Gap).resume;
      }
    }
  },
});
