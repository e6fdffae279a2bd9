import { quote } from "../../protocol/errors.ts";
import type { RevocationInfo } from "../../protocol/revocation.ts";
import { Api, pathOf } from "./api.ts";
import { confirm, YES } from "./arguments.ts";
import { defineCommand, usageError } from "./command.ts";

export const revoke = defineCommand({
  summary: "End a subject's access to one topic, or to all",
  usage: ["<subject> [--topic <name>]", "<subject> --undo [--topic <name>]", "--list [--topic <name>]"],
  arity: [0, 1],
  options: {
    topic: { value: "name", help: "The one topic (default: every topic, within 30 s)" },
    "drop-scheduled": { help: "Also cancel the events that the subject has scheduled on that topic" },
    "keep-for": { value: "duration", help: "The life of your longest token, such as 24h (default: for good)" },
    undo: { help: "Delete the revocation, so that the subject's earlier tokens work again" },
    list: { help: "List the revocations" },
    yes: YES,
  },
  notes: ["A token that is issued afterwards works. To ban someone, also stop issuing them tokens."],
  async run(invocation) {
    const { args, options, terminal, signal } = invocation;
    const { topic, "drop-scheduled": dropScheduled, "keep-for": keepFor, undo, list } = options;
    const [subject] = args;
    if (list ? subject !== undefined : subject === undefined) throw usageError("Give a subject, or else --list");
    if ([list, undo, dropScheduled || keepFor].filter(Boolean).length > 1) {
      throw usageError("--list and --undo take no other option but --topic");
    }
    if (keepFor && /\d$/.test(keepFor)) throw usageError(`--keep-for needs a unit, as in ${keepFor}s`);
    if (dropScheduled && topic === undefined) throw usageError("--drop-scheduled needs --topic");
    const api = new Api(invocation);
    const path = `${topic === undefined ? "/v1" : pathOf(topic)}/revocations`;
    const where = topic ?? "every topic";
    if (list) {
      const { revocations } = await api.json<{ revocations: RevocationInfo[] }>(path);
      if (terminal.json) for (const each of revocations) await terminal.result(each, []);
      const rows = revocations.map((each) => [each.subject, each.revokedAt, each.keptUntil ?? "for good"]);
      return terminal.table(["SUBJECT", "REVOKED AT", "KEPT UNTIL"], terminal.json ? [] : rows, "No revocations");
    }
    if (undo) {
      await api.text(path, { method: "DELETE", query: { subject }, attempts: "a while" });
      return terminal.result({ undone: subject }, [`${subject} is not revoked on ${where}`]);
    }
    if (dropScheduled) await confirm(`cancel the events that ${quote(subject)} has scheduled`, options.yes, signal);
    const body = JSON.stringify({ subject, dropScheduled, keepFor });
    const info = await api.json<RevocationInfo>(path, { method: "POST", body, attempts: "a while" });
    await terminal.result(info, [`Revoked ${subject} on ${where}`]);
  },
});
