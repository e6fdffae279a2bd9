import { checkChoice } from "../../handlers/options.ts";
import type { TopicList } from "../../protocol/directory.ts";
import { quote } from "../../protocol/errors.ts";
import { parseJson } from "../../protocol/json.ts";
import type { TopicInfo } from "../../protocol/settings.ts";
import { Api, pathOf } from "./api.ts";
import { confirm, expectArguments, YES } from "./arguments.ts";
import { defineCommand } from "./command.ts";
import { describe, formatBytes, type Terminal } from "./terminal.ts";

type Query = { prefix?: string; refresh?: boolean };

export async function* listTopics(api: Api, query: Query): AsyncGenerator<TopicList["topics"][number]> {
  let after: string | undefined;
  do {
    const page = await api.json<TopicList>("/v1/topics", { query: { ...query, after, limit: 1000 } });
    yield* page.topics;
    after = page.next;
  } while (after !== undefined);
}

async function list(api: Api, terminal: Terminal, query: Query): Promise<void> {
  const rows: (string | number)[][] = [];
  for await (const topic of listTopics(api, query)) {
    const { name, events, bytes, rate, sockets, lag, deadLetters } = topic;
    if (terminal.json) await terminal.result(topic, []);
    else rows.push([name, events, formatBytes(bytes), rate.toFixed(1), sockets, lag, deadLetters]);
  }
  await terminal.table(["TOPIC", "EVENTS", "SIZE", "EVENTS/S", "SOCKETS", "LAG", "DEAD LETTERS"], rows, "No topics");
}

export const topics = defineCommand({
  summary: "List topics, or show, configure or delete one",
  usage: ["[--prefix <text>]", "<topic>", "<topic> set <settings as JSON>", "<topic> delete"],
  arity: [0, 3],
  options: {
    prefix: { value: "text", help: "List only names that start with this" },
    refresh: { help: "Ask each listed topic for its figures, which wakes it" },
    yes: YES,
  },
  notes: [`Example: tidelog topics orders set '{"retention": {"age": "7d"}}'. A setting of null is reset.`],
  async run(invocation) {
    const { args, options, terminal, signal } = invocation;
    const [name, action, ...rest] = args;
    const api = new Api(invocation);
    if (name === undefined) return list(api, terminal, { prefix: options.prefix, refresh: options.refresh });
    const path = pathOf(name);
    if (action !== undefined && checkChoice(action, ["set", "delete"], "The action") === "delete") {
      expectArguments(action, rest);
      await confirm(`delete ${quote(name)} with all its events and groups`, options.yes, signal);
      await api.text(path, { method: "DELETE" });
      return terminal.result({ deleted: name }, [`Deleted ${name}`]);
    }
    if (action) {
      expectArguments(action, rest, "settings as JSON");
      parseJson(rest[0] ?? "", "The argument");
    }
    const info = await api.json<TopicInfo>(path, action ? { method: "PUT", body: rest[0] } : {});
    await terminal.result(info, describe(info));
  },
});
