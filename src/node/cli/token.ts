import { env } from "node:process";
import { type Duration, milliseconds } from "../../protocol/duration.ts";
import { RIGHTS, signToken } from "../../protocol/token.ts";
import { defineCommand, usageError } from "./command.ts";

export const token = defineCommand({
  summary: "Sign an access token",
  usage: ["<subject> --subscribe <glob> --publish <glob>", '<subject> --admin "**"'],
  arity: [1, 1],
  local: true,
  options: {
    subscribe: { value: "glob", multiple: true, help: "Topics that it may read" },
    publish: { value: "glob", multiple: true, help: "Topics that it may publish to" },
    consume: { value: "glob", multiple: true, help: "Topics whose groups it may work for" },
    admin: { value: "glob", multiple: true, help: "Topics that it may do anything with" },
    "expires-in": { value: "duration", help: "Its life, such as 15m or 30d (default: 1h)" },
    issuer: { value: "text", help: "The iss claim (default: TIDELOG_ISSUER)" },
    audience: { value: "text", help: "The aud claim (default: TIDELOG_AUDIENCE)" },
  },
  notes: [
    "The secret comes from TIDELOG_SECRET and never from an argument, which other users of a machine can see.",
    'In a glob, "*" is one "/"-separated segment and "**" any number. Quote it, or the shell will expand it.',
  ],
  async run({ args: [subject = ""], options, terminal }) {
    const secret = env.TIDELOG_SECRET;
    if (!secret) throw usageError("Set TIDELOG_SECRET to the Worker's secret");
    if (!RIGHTS.some((right) => options[right])) {
      throw usageError("The token would grant nothing: give --subscribe, --publish, --consume or --admin");
    }
    const life = options["expires-in"] ?? "1h";
    // A bare number would be milliseconds, and whoever types 3600 means seconds.
    if (/\d$/.test(life)) throw usageError(`--expires-in needs a unit, as in ${life}s`);
    const expiresAt = new Date(Date.now() + milliseconds(life, "--expires-in"));
    const signed = await signToken({
      ...options,
      secret,
      subject,
      expiresIn: life as Duration,
      issuer: options.issuer ?? (env.TIDELOG_ISSUER || undefined),
      audience: options.audience ?? (env.TIDELOG_AUDIENCE || undefined),
    });
    await terminal.result({ token: signed, expiresAt }, [signed]);
  },
});
