import { isThenable } from "../../../src/events/propagation.ts";
import { andThen } from "../../../src/handlers/and-then.ts";
import type { CloudEvent } from "../../../src/protocol/envelope.ts";
import { type ErrorDetails, messageOf, quote, TidelogError } from "../../../src/protocol/errors.ts";
import { schemaViolation } from "../../../src/protocol/schemas.ts";
import { STREAM_TYPE } from "../../../src/protocol/streams.ts";
import type { Scope } from "../../contract/index.ts";
import type { Caller, Judge, Message, MessageUse, TidelogEnv } from "../../kernel/index.ts";
import { type Matched, ruleFor } from "./declaration.ts";
import { Hearing } from "./hearing.ts";
import type { RuleSchema } from "./options.ts";
import { asCloudEvent, copyOf, isUntouched, rewrite, toRuleEvent } from "./rule-event.ts";

const HOOK_FOR = { append: "accept", signal: "acceptSignal", request: "acceptRequest" } as const;

/** The schema may come from another copy of the package, whose errors are of another class. */
export function violation(error: unknown): never {
  const details = Object(error).details as ErrorDetails | undefined;
  throw new TidelogError("schema_violation", messageOf(error), { details });
}

/** The event as the schema's readers will see it. It throws if they could not. */
function shape(schema: RuleSchema<unknown> | undefined, event: CloudEvent): CloudEvent | Promise<CloudEvent> {
  if (!schema) return event;
  if (schema.definitions?.has(event.type) === false) {
    throw schemaViolation(event.type, [{ path: "type", message: "It is not among the defined events" }]);
  }
  try {
    const shaped = schema.incoming(event);
    return isThenable(shaped) ? Promise.resolve(shaped).catch(violation) : shaped;
  } catch (error) {
    return violation(error);
  }
}

/** A rule's event has no author, as that is the caller. Here it may be someone else. */
function stopJudgeOf(topic: Scope, caller: Caller, matched: Matched): Judge | undefined {
  const { rule } = matched;
  if (caller.isTrusted || !rule.acceptStop) return undefined;
  return (message) => {
    const hearing = new Hearing(matched, topic.env, caller);
    const opening = asCloudEvent(message);
    const event = toRuleEvent(opening);
    if (opening.authid) event.attributes.authid = opening.authid;
    const judged = hearing.ask(() => topic.runHandler(() => rule.acceptStop?.(event, hearing)));
    return judged && hearing.inTime(judged);
  };
}

/** What holds a caller's messages against the topic's rule, if it has anything to say of them. */
export function judgeOf(topic: Scope, caller: Caller, use: MessageUse): Judge | undefined {
  const matched = ruleFor(topic.name);
  if (!matched) return undefined;
  if (use === "stop") return stopJudgeOf(topic, caller, matched);
  const { rule } = matched;
  const hook = caller.isTrusted ? undefined : rule[HOOK_FOR[use]];
  const judgesStreams = use === "append" && !caller.isTrusted && !!rule.acceptStream;
  if (!hook && !rule.schema && !judgesStreams) return undefined;

  function hear(hearing: Hearing, message: Message, sent: CloudEvent, shaped: CloudEvent): void | Promise<void> {
    // The hook is written for the latest version of an event. Other data it gets as it was sent.
    const isUpcast = (shaped.dataversion ?? 1) !== (sent.dataversion ?? 1);
    const event = toRuleEvent(isUpcast ? structuredClone(shaped) : sent);
    const before = copyOf(event);
    const broke = (error: unknown): never => {
      throw hearing.failure("left an event that cannot be stored", error);
    };
    return andThen(
      hearing.ask(() => topic.runHandler(() => hook?.call(rule, event, hearing))),
      () => {
        try {
          if (isUntouched(before, event)) return undefined;
          rewrite(message, event);
          const again = shape(rule.schema, asCloudEvent(message));
          return again instanceof Promise ? again.then(() => {}, broke) : undefined;
        } catch (error) {
          return broke(error);
        }
      },
    );
  }

  function hearStream(hearing: Hearing, sent: CloudEvent): void | Promise<void> {
    if (caller.isTrusted) return;
    if (!rule.acceptStream)
      hearing.reject(`The rule of ${quote(topic.name)} has no acceptStream, so it takes no stream from a client`);
    return hearing.ask(() => topic.runHandler(() => rule.acceptStream?.(toRuleEvent(sent), hearing)));
  }

  return (message) => {
    const hearing = new Hearing(matched, topic.env, caller);
    const sent = asCloudEvent(message);
    const judged =
      use === "append" && sent.type === STREAM_TYPE
        ? hearStream(hearing, sent)
        : andThen(shape(rule.schema, sent), (shaped) => hook && hear(hearing, message, sent, shaped));
    return judged && hearing.inTime(judged);
  };
}

/** The state that a member is to have, as JSON. */
export function judgePresence(env: TidelogEnv, topic: string, caller: Caller, state: string): string {
  const matched = ruleFor(topic);
  if (!matched?.rule.acceptPresence) return state;
  const hearing = new Hearing(matched, env, caller);
  const member = { state: JSON.parse(state) };
  hearing.askNow("acceptPresence", "presence", () => matched.rule.acceptPresence?.(member, hearing));
  try {
    return JSON.stringify(member.state ?? null);
  } catch (error) {
    throw hearing.failure("left a state that is not JSON", error);
  }
}
