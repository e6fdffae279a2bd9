import { producedId } from "../../src/protocol/envelope.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import type { RequestFrame } from "../../src/protocol/frames.ts";
import { checkDepth, exceedsBytes, parseJson } from "../../src/protocol/json.ts";
import { MAX_ATTRIBUTE_CHARS, MAX_EVENT_BYTES, MAX_REQUEST_MS } from "../../src/protocol/limits.ts";
import { randomId } from "../../src/protocol/names.ts";
import type { CallContext, Capability, Part } from "../capability.ts";
import { wholeNumber } from "../http/input.ts";
import { type Message, Stamper } from "../log/message.ts";
import { needsSocket } from "../socket/parse-frame.ts";
import type { TopicCore } from "../topic/core.ts";
import { CLAIM_RIGHTS, checkId, memberId } from "./claim.ts";

/** Checks, stamps and counts events as the append path does. */
function admit(core: TopicCore, { caller, lines }: CallContext): Message[] {
  if (lines.length === 0) throw new TidelogError("invalid_frame", "This frame needs an event, on a line of its own");
  const producer = randomId();
  const stamper = new Stamper({ topic: core.name, subject: caller.subject });
  const messages = stamper.stampAll(lines, (index) => producedId(producer, index + 1));
  if (messages.some(({ event }) => event?.deliverat != null || event?.expectedversion != null)) {
    throw new TidelogError("invalid_event", "An event that is never stored cannot be scheduled or expect a version");
  }
  core.appender.limiter.charge(caller, messages.length);
  return messages;
}

function signal(core: TopicCore, context: CallContext): void {
  const messages = admit(core, context);
  for (const part of core.parts) part.admit?.(messages, context.caller);
  core.relays.tell({ signals: messages.map(({ text }) => text) });
}

function handleOf({ id = randomId() }: RequestFrame, { caller }: CallContext): string {
  return memberId({ id: checkId(id), user: caller.subject });
}

async function ask(core: TopicCore, frame: RequestFrame, context: CallContext): Promise<{ answer: string }> {
  if (context.lines.length > 1) throw new TidelogError("invalid_frame", "A request frame has one event");
  const timeout = wholeNumber(frame.timeout, "timeout", 1, MAX_REQUEST_MS) ?? MAX_REQUEST_MS;
  const handle = handleOf(frame, context);
  const [{ text, event }] = admit(core, context) as [Required<Message>];
  await core.switchboard.refresh();
  return { answer: await core.switchboard.requests.ask({ type: event.type, event: text, timeout, handle }) };
}

function outcomeOf({ error }: RequestFrame, [answer = ""]: string[]): string | TidelogError {
  if (typeof error === "string") {
    return new TidelogError("handler_failed", `The replier failed: ${error.slice(0, MAX_ATTRIBUTE_CHARS)}`);
  }
  if (exceedsBytes(answer, MAX_EVENT_BYTES)) {
    return new TidelogError("too_large", `An answer may have ${MAX_EVENT_BYTES / 1024} KiB at most`);
  }
  if (answer) checkDepth(parseJson(answer, "The answer"), "The answer");
  return answer;
}

function part(core: TopicCore): Part {
  const { switchboard } = core;
  return {
    calls: {
      // On a socket these never get here: the object that holds the socket keeps its claims.
      ...Object.fromEntries(Object.keys(CLAIM_RIGHTS).map((op) => [op, needsSocket])),
      "claims.confirm": ({ hub, key }: { hub: number; key: string }) => switchboard.confirm(hub, key),
      "presence.version": async () => ({ version: (await switchboard.roster()).version }),
      "presence.list": async () => (await switchboard.roster()).list,
      "signals.send": (_frame, context) => signal(core, context),
      "request.ask": (frame: RequestFrame, context) => ask(core, frame, context),
      async "request.withdraw"(frame: RequestFrame, context) {
        const handle = handleOf(frame, context);
        // The request that it follows has waited as long.
        await switchboard.refresh();
        switchboard.requests.withdraw(handle);
      },
      "request.answer": (frame: RequestFrame, { lines }) =>
        switchboard.requests.answer(checkId(frame.request), outcomeOf(frame, lines)),
    },
  };
}

/** Signals, presence, and requests with their answers. None of it is stored. */
export const live: Capability = {
  part,
  frames: {
    ...CLAIM_RIGHTS,
    "signals.send": "publish",
    "request.ask": "publish",
    "request.withdraw": "publish",
    "request.answer": "consume",
  },
  routes: [
    {
      method: "GET",
      path: "/v1/topics/:topic/presence",
      right: "subscribe",
      async handle({ topic }) {
        const list = await topic.call<string>("presence.list", {}, { idempotent: true });
        return new Response(list, { headers: { "content-type": "application/json" } });
      },
    },
  ],
};
