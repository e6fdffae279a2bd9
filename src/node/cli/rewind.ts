import { isRetryable } from "../../handlers/with-retry.ts";
import { quote } from "../../protocol/errors.ts";
import { Api, pathOf } from "./api.ts";
import { confirm, timeOf, YES } from "./arguments.ts";
import { defineCommand } from "./command.ts";

export const rewind = defineCommand({
  summary: "Take a topic back to a time in the last 30 days, by Cloudflare's point-in-time restore",
  usage: ["<topic> <time>"],
  arity: [2, 2],
  options: { yes: YES },
  notes: ["The time is one such as 2030-01-31T12:00:00Z, or an age such as 15m. A local server cannot do this."],
  async run(invocation) {
    const { args, options, terminal, signal } = invocation;
    const [api, path] = [new Api(invocation), `${pathOf(args[0])}/rewind`];
    const time = await timeOf(api, args[1], "The time");
    await confirm(`drop all that ${quote(args[0])} has taken since ${time}`, options.yes, signal);
    // It is not tried again unasked, since each try would drop what has been published after the one before.
    const result = await api.json(path, { method: "POST", body: JSON.stringify({ time }) }).catch((error) => {
      if (isRetryable(error)) terminal.error(`The rewind may be half done: run it again, to ${time}`);
      throw error;
    });
    await terminal.result(result, [`${args[0]} is as it was at ${time}, in a new generation`]);
  },
});
