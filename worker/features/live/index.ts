import { andThen } from "../../../src/handlers/and-then.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_REQUEST_MS } from "../../../src/protocol/limits.ts";
import type { ClaimOp } from "../../../src/protocol/live.ts";
import { randomId } from "../../../src/protocol/names.ts";
import type { Right } from "../../../src/protocol/token.ts";
import { type Feature, noInput, type Operation, OWN_OBJECT_ONLY, type Scope } from "../../contract/index.ts";
import {
  type CallContext,
  type Given,
  type Message,
  type MessageUse,
  stampLines,
  wholeNumber,
} from "../../kernel/index.ts";
import { checkClaimId, claimKey, isShared, jsonText, needsSocket } from "../../transport/index.ts";
import { memberId, parseClaim } from "./claim.ts";
import { runPresenceHooks } from "./hook-runner.ts";
import { KNOWN_MEMBER_TABLES } from "./known-members.ts";
import { judgePresence } from "./needs.ts";
import { Participants } from "./participants.ts";
import { outcomeOf } from "./requests.ts";

// All of it is answered by the topic's own object, since none of it is in a log.
const LIVE = { partitions: OWN_OBJECT_ONLY, frame: true } as const;
const OWN = { partitions: OWN_OBJECT_ONLY, right: "internal", effect: "inspect", idempotent: true } as const;

const participantsOf = (topic: Scope): Participants => topic.useLasting(Participants);

function admitLive(topic: Scope, context: CallContext, use: MessageUse): Message[] | Promise<Message[]> {
  const { caller, lines } = context;
  if (lines.length === 0) throw new TidelogError("invalid_frame", "This frame needs an event, on a line of its own");
  const messages = stampLines(topic.name, caller.subject, lines);
  return andThen(topic.pass(messages, context, use), () => messages);
}

/** `hub` is the object that holds the claim's socket. */
const confirmClaim: Operation<{ hub: number; key: string }, void> = {
  ...OWN,
  name: "claims.confirm",
  run: (topic, { hub, key }) => participantsOf(topic).confirm(hub, key),
};

export const presenceVersion: Operation<object, { version: number }> = {
  ...OWN,
  name: "presence.version",
  run: async (topic) => ({ version: (await participantsOf(topic).presence()).version }),
};

const claiming = (name: ClaimOp, right: Right): Operation<Given, unknown> => ({
  ...LIVE,
  name,
  right,
  effect: "manage",
  parse: (given, [state]) => ({ ...given, state }),
  run: () => needsSocket(name),
  async onSocket({ connection, claims, holder, call, env, topic }, given) {
    const claim = parseClaim(name, given, (state) => judgePresence(env, topic, connection.caller, state));
    if (claims.set(connection, claim) && isShared(name)) {
      await call(confirmClaim, { hub: holder, key: claimKey(connection, claim[1]) }).catch((error) => {
        claims.end(connection, claim[1]);
        throw error;
      });
    }
    return name === "presence.watch" ? call(presenceVersion, {}) : undefined;
  },
});

const listPresence: Operation<object, string> = {
  ...OWN,
  name: "presence.list",
  right: "subscribe",
  routes: ["GET /presence"],
  parse: noInput,
  respond: (list) => jsonText(list),
  run: async (topic) => (await participantsOf(topic).presence()).list,
};

const signal: Operation<object, void> = {
  ...LIVE,
  name: "signals.send",
  right: "publish",
  effect: "signal",
  parse: noInput,
  run: (topic, _, context) =>
    andThen(admitLive(topic, context, "signal"), (messages) => {
      for (const admit of topic.hooks.admit) admit(messages, context.caller);
      topic.sockets.broadcast({ signals: messages.map(({ text }) => text) });
    }),
};

const ask: Operation<{ id: string; timeout: number }, { answer: string }> = {
  ...LIVE,
  name: "request.ask",
  right: "publish",
  effect: "wait",
  parse({ id = randomId(), timeout }, lines) {
    if (lines.length > 1) throw new TidelogError("invalid_frame", "A request frame has one event");
    return { timeout: wholeNumber(timeout, "timeout", 1, MAX_REQUEST_MS) ?? MAX_REQUEST_MS, id: checkClaimId(id) };
  },
  async run(topic, { id, timeout }, context) {
    const [{ text, event }] = (await admitLive(topic, context, "request")) as [Required<Message>];
    const participants = participantsOf(topic);
    await participants.refresh();
    const handle = memberId({ id, user: context.caller.subject });
    const asking = { type: event.type, event: text, timeout, handle };
    return { answer: await participants.requests.ask(asking, context.caller, topic) };
  },
};

const withdraw: Operation<{ id: string }, void> = {
  ...LIVE,
  name: "request.withdraw",
  right: "publish",
  effect: "manage",
  parse: ({ id = randomId() }) => ({ id: checkClaimId(id) }),
  async run(topic, { id }, { caller }) {
    // The request that it follows has waited as long.
    await participantsOf(topic).refresh();
    participantsOf(topic).requests.withdraw(memberId({ id, user: caller.subject }));
  },
};

const answer: Operation<{ request: string; error?: string }, void> = {
  ...LIVE,
  name: "request.answer",
  right: "consume",
  effect: "manage",
  parse: ({ request, error }) => ({
    request: checkClaimId(request),
    error: typeof error === "string" ? error : undefined,
  }),
  run: (topic, { request, error }, { lines }) =>
    participantsOf(topic).requests.answer(request, outcomeOf(error, lines[0])),
};

/** Signals, presence, and requests with their answers. None of it is stored. */
export const live: Feature = {
  operations: [
    claiming("signals.listen", "subscribe"),
    claiming("presence.watch", "subscribe"),
    claiming("presence.join", "publish"),
    claiming("request.serve", "consume"),
    ...[confirmClaim, presenceVersion, listPresence, signal, ask, withdraw, answer],
  ],
  hooks: (topic) => ({ claimed: () => participantsOf(topic).load() }),
};

/** The Worker's own hooks for joins and leaves. */
export const presenceHooks: Feature = { tables: [KNOWN_MEMBER_TABLES], hooks: runPresenceHooks };
