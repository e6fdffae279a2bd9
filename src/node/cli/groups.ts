import { checkChoice } from "../../handlers/options.ts";
import { quote } from "../../protocol/errors.ts";
import type { GroupInfo, GroupList } from "../../protocol/groups.ts";
import { Api, pathOf } from "./api.ts";
import { confirm, expectArguments, placeOf, YES } from "./arguments.ts";
import { defineCommand } from "./command.ts";
import { describe, type Terminal } from "./terminal.ts";

async function list({ groups }: GroupList, terminal: Terminal): Promise<void> {
  for (const group of groups) await terminal.result(group, []);
  const rows = groups.map(({ name, paused, lag, oldestPendingAge, inFlight, retrying, deadLetters }) => {
    const oldest = `${Math.round(oldestPendingAge / 1000)} s`;
    return [name, paused ? "paused" : "active", lag, oldest, inFlight, retrying, deadLetters];
  });
  await terminal.table(["GROUP", "STATE", "LAG", "OLDEST", "IN FLIGHT", "RETRYING", "DEAD LETTERS"], rows, "No groups");
}

export const groups = defineCommand({
  summary: "List a topic's groups, or show, pause, resume, move or delete one",
  usage: [
    "<topic>",
    "<topic> <group>",
    "<topic> <group> pause | resume | delete",
    "<topic> <group> set <settings as JSON>",
    "<topic> <group> seek <place>",
  ],
  arity: [1, 4],
  options: { yes: YES },
  notes: ["A place is start, now, an offset, a time such as 2030-01-31T12:00:00Z, or an age such as 15m."],
  async run(invocation) {
    const { args, options, terminal, signal } = invocation;
    const [topic, group, action, ...rest] = args;
    const api = new Api(invocation);
    const path = pathOf(topic, group);
    if (group === undefined) return list(await api.json(`${path}/groups`), terminal);
    const show = (info: GroupInfo): Promise<void> => terminal.result(info, describe(info));
    if (action === undefined) return show(await api.json(path));
    switch (checkChoice(action, ["pause", "resume", "set", "seek", "delete"], "The action")) {
      case "set":
        expectArguments(action, rest, "settings as JSON");
        return show(await api.json(path, { method: "PUT", body: rest[0] }));
      case "seek": {
        expectArguments(action, rest, "place");
        const { after, since } = await placeOf(api, rest[0] ?? "", "The place");
        await confirm(`have ${quote(group)} skip or repeat events`, options.yes, signal);
        return show(await api.json(`${path}/seek`, { method: "POST", body: JSON.stringify({ to: after ?? since }) }));
      }
      case "delete":
        expectArguments(action, rest);
        await confirm(`delete ${quote(group)} with its place and its dead letters`, options.yes, signal);
        await api.text(path, { method: "DELETE" });
        return terminal.result({ deleted: group }, [`Deleted ${group}`]);
      default:
        expectArguments(action, rest);
        return show(await api.json(`${path}/${action}`, { method: "POST", body: "{}", attempts: "a while" }));
    }
  },
});
