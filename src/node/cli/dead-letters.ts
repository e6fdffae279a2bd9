import { checkChoice } from "../../handlers/options.ts";
import { quote } from "../../protocol/errors.ts";
import type { ErrorCounts, GroupDeadLetter, SelectionResult } from "../../protocol/groups.ts";
import { jsonMembers, oneLine, splitJson } from "../../protocol/raw-json.ts";
import { Api, pathOf } from "./api.ts";
import { confirm, countOf, expectArguments, timeOf, YES } from "./arguments.ts";
import { defineCommand, usageError } from "./command.ts";
import { plural, printableJson, type Terminal } from "./terminal.ts";

type Filter = Record<string, string | undefined>;

const PAGE = 100;
const SHOWN_ERROR_CHARS = 100;

async function list(api: Api, terminal: Terminal, path: string, filter: Filter, limit: number): Promise<void> {
  const rows: (string | number)[][] = [];
  let after: string | undefined;
  let left = limit;
  do {
    const page = jsonMembers(await api.text(path, { query: { ...filter, after, limit: Math.min(left, PAGE) } }));
    for (const text of splitJson(page.get("deadLetters") ?? "[]")) {
      const { id, event, reason, attempts, lastFailure, error } = JSON.parse(text) as GroupDeadLetter;
      if (terminal.json) await terminal.write(`${printableJson(oneLine(text))}\n`);
      else rows.push([id, event.type, reason, attempts, lastFailure, error.slice(0, SHOWN_ERROR_CHARS)]);
      left--;
    }
    after = JSON.parse(page.get("next") ?? "null") ?? undefined;
  } while (after !== undefined && left > 0);
  await terminal.table(["ID", "TYPE", "REASON", "ATTEMPTS", "LAST FAILURE", "ERROR"], rows, "No dead letters");
}

export const deadLetters = defineCommand({
  summary: "List, count, replay or discard a group's dead letters",
  usage: [
    "<topic> <group> [filters]",
    "<topic> <group> errors [filters]",
    "<topic> <group> replay | discard  <id>... | filters | --all",
  ],
  arity: [2, Infinity],
  options: {
    type: { value: "pattern", help: "Filter: the event's type" },
    error: { value: "text", help: "Filter: text in the error" },
    reason: { value: "reason", help: "Filter: exhausted, rejected or quarantined" },
    member: { value: "name", help: "Filter: who had it last" },
    since: { value: "time", help: "Filter: last failed at or after this time, or this long ago" },
    until: { value: "time", help: "Filter: last failed before this time, or this long ago" },
    limit: { value: "count", short: "n", help: "List no more than this" },
    all: { help: "Replay or discard every one" },
    yes: YES,
  },
  async run(invocation) {
    const { args, options, terminal, signal } = invocation;
    const [topic, group, action, ...ids] = args;
    const { type, error, reason, member, all } = options;
    const api = new Api(invocation);
    const [since, until] = [await timeOf(api, options.since, "--since"), await timeOf(api, options.until, "--until")];
    const filter: Filter = { type, error, reason, member, since, until };
    const path = `${pathOf(topic, group)}/dead-letters`;
    // An unset shell variable must not turn a filter into none.
    for (const [name, value] of Object.entries(filter)) if (value === "") throw usageError(`--${name} is empty`);
    if (action === undefined) return list(api, terminal, path, filter, countOf(options.limit, "--limit"));
    if (options.limit) throw usageError(`--limit is for the list, not for ${quote(action)}`);

    if (checkChoice(action, ["errors", "replay", "discard"], "The action") === "errors") {
      expectArguments(action, ids);
      const { errors } = await api.json<ErrorCounts>(`${path}/errors`, { query: filter });
      for (const each of errors) await terminal.result(each, []);
      const rows = errors.map((each) => [each.count, each.error]);
      return terminal.table(["COUNT", "ERROR"], rows, "No dead letters");
    }

    const isNarrowed = ids.length > 0 || Object.values(filter).some(Boolean);
    if (isNarrowed === !!all) throw usageError(`Say which to ${action}: ids or filters, or else --all`);
    if (action === "discard") await confirm(`discard dead letters of ${quote(group)}`, options.yes, signal);
    const done = action === "replay" ? "replayed" : "discarded";
    let count = 0;
    let after: string | undefined;
    do {
      const body = JSON.stringify({ ...filter, all, after, ids: ids.length > 0 ? ids : undefined });
      const result = await api.json<SelectionResult>(`${path}/${action}`, { method: "POST", body });
      count += result.count;
      after = result.next;
      terminal.progress(`${plural(count, "dead letter")} ${done}`);
    } while (after !== undefined);
    await terminal.result({ [done]: count }, [`${plural(count, "dead letter")} ${done}`]);
  },
});
