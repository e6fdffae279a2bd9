import { quote, TidelogError } from "./errors.ts";
import { exceedsBytes } from "./json.ts";
import { MAX_NAME_CHARS, MAX_TOPIC_BYTES } from "./limits.ts";

/** Control characters, lone surrogates, `*`, an empty or dot segment, or the reserved first segment. */
const NOT_IN_A_TOPIC = /[\p{Cc}\p{Cs}*]|(^|\/)\.{0,2}(\/|$)|^__ds(\/|$)/u;

export function checkTopicName(name: unknown): string {
  if (typeof name === "string" && !exceedsBytes(name, MAX_TOPIC_BYTES) && !NOT_IN_A_TOPIC.test(name)) return name;
  throw new TidelogError(
    "invalid_topic",
    `${quote(name)} is not a topic name: use up to ${MAX_TOPIC_BYTES} bytes in "/"-separated segments, none empty, "." or "..", with no "*" or control character, not under "__ds"`,
  );
}

/** Checks the name of a group, subscription, projection or the like. `what` says which. */
export function checkName(name: unknown, what: string): string {
  const fits = typeof name === "string" && name.length <= MAX_NAME_CHARS;
  if (fits && !/[\p{Cc}\p{Cs}]|^\.{0,2}$/u.test(name)) return name;
  throw new TidelogError(
    "invalid_argument",
    `${what} must be 1 to ${MAX_NAME_CHARS} characters with no control character, not ${quote(name)}`,
  );
}

/** The path of a topic's routes. */
export function topicPath(topic: string): string {
  return `/v1/topics/${encodeURIComponent(topic)}`;
}

/** 96 random bits as text. `crypto.randomUUID` is missing outside a secure context. */
export function randomId(): string {
  return Array.from(crypto.getRandomValues(new Uint32Array(3)), (n) => n.toString(36).padStart(7, "0")).join("");
}
