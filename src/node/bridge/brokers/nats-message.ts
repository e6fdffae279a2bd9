import { toBase64 } from "../../../protocol/base64.ts";
import type { CloudEvent } from "../../../protocol/envelope.ts";
import { messageOf, quote, TidelogError } from "../../../protocol/errors.ts";
import type { BridgeMessage } from "../contract.ts";
import { reasonOf } from "../refusals.ts";
import { type Binding, decode, type EncodingOptions, encode } from "./binding.ts";
import type { Header } from "./headers.ts";
import { checkPlace, POSITION, REASON } from "./options.ts";

/** What is used of the driver's `MsgHdrs`. */
export interface NatsHeaders extends Iterable<[string, string[]]> {
  append(name: string, value: string): void;
}

export interface NatsDriver<Headers> {
  /** The driver's `headers` function, which makes an empty set of them. */
  headers: () => Headers;
}

export interface NatsMessage {
  subject: string;
  data: Uint8Array;
  headers?: NatsHeaders;
}

/** No source passes on what is below this, so that one on `>` does not read its own dead letters. */
export const DEAD_LETTERS = "tidelog.dead-letters";

export const NATS_BINDING: Binding = {
  prefix: "ce-",
  contentType: "ce-datacontenttype",
  escape: (value) => value.toWellFormed().replace(/[^!#$&-~]/gu, encodeURIComponent),
  unescape(value) {
    const bare = /^".*"$/.test(value) ? value.slice(1, -1).replace(/\\(.)/g, "$1") : value;
    try {
      return bare.replace(/(%[0-9a-f]{2})+/gi, decodeURIComponent);
    } catch (cause) {
      throw new TidelogError("invalid_event", `The header value ${quote(value)} is not percent-encoded UTF-8`, {
        cause,
      });
    }
  },
};

export function checkSubject(subject: unknown, option: string): string {
  if (!/\s|(^|\.)[*>]?(\.|$)/.test(checkPlace(subject, option))) return subject as string;
  throw new TidelogError("invalid_argument", `${option} must be a subject with no wildcard, not ${quote(subject)}`);
}

function headersOf({ headers }: NatsMessage): Header[] {
  return [...(headers ?? [])].flatMap(([name, values]) => values.map((value): Header => [name, value]));
}

function toDriver<Headers extends NatsHeaders>(list: Header[], driver: NatsDriver<Headers>): [Headers, number] {
  const headers = driver.headers();
  let size = "NATS/1.0\r\n\r\n".length;
  for (const [name, raw] of list) {
    const value = typeof raw === "string" ? raw : toBase64(raw);
    try {
      headers.append(name, value);
    } catch (cause) {
      throw new TidelogError("invalid_event", `NATS cannot carry the header ${quote(name)}: ${messageOf(cause)}`, {
        cause,
      });
    }
    size += Buffer.byteLength(`${name}: ${value}\r\n`);
  }
  return [headers, size];
}

export function readNats(message: NatsMessage, defaults: Partial<CloudEvent>): BridgeMessage {
  const { subject, data: body } = message;
  return decode({ headers: headersOf(message), body }, NATS_BINDING, { ...defaults, type: defaults.type ?? subject });
}

export interface OutgoingNats<Headers> {
  body: Uint8Array;
  headers: Headers;
  /** As the server counts it against `max_payload`. */
  size: number;
}

export function toNats<Headers extends NatsHeaders>(
  message: BridgeMessage,
  options: NatsDriver<Headers> & EncodingOptions,
): OutgoingNats<Headers> {
  const { headers: list, body = new Uint8Array() } = encode(message, NATS_BINDING, options.mode);
  const [headers, size] = toDriver(list, options);
  return { body, headers, size: size + body.length };
}

/** A dead letter's headers: the message's own, without those that instruct the server, and the reason. */
export function deadLetterHeaders<Headers extends NatsHeaders>(
  driver: NatsDriver<Headers>,
  own: NatsMessage | undefined,
  reason: TidelogError,
  position: string,
): Headers {
  const kept = own
    ? headersOf(own).filter(([name, value]) => /^(?!nats-)[!-9;-~]+$/i.test(name) && !/[\r\n]/.test(`${value}`))
    : [];
  return toDriver([...kept, [REASON, reasonOf(reason)], [POSITION, position]], driver)[0];
}

/** Whether the driver or the server refused a message for its size. */
export function isTooLarge(error: unknown): boolean {
  return /max_payload|exceeds maximum allowed/i.test(messageOf(error));
}

/** A message that only just fitted has no room for a reason. Then the reason and the position are kept without it. */
export async function publishDeadLetter(
  message: NatsMessage,
  publish: (own: NatsMessage | undefined) => unknown,
): Promise<void> {
  try {
    await publish(message);
  } catch (error) {
    if (!isTooLarge(error)) throw error;
    await publish(undefined);
  }
}
