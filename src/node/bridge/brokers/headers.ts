// A broker's header can have any name and bytes, and an attribute cannot. Those that are not attributes cross in one
// attribute, as JSON text: `[["X-Tenant", "acme"], ["signature", "3q0=", "base64"]]`.

import { fromBase64, toBase64 } from "../../../protocol/base64.ts";
import { quote, TidelogError } from "../../../protocol/errors.ts";

export type Header = [name: string, value: string | Uint8Array];

/** Any publisher can write the attribute, so it must not set what a broker or a reader of CloudEvents acts on. */
const RESERVED = /^(ce[-_]|nats-|content-type$|data$|trace(parent|state)$)/i;

/** The text of bytes, if they are valid UTF-8. */
export function utf8(bytes: Uint8Array): string | undefined {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

export function keepHeaders(headers: Header[]): { tidelogheaders?: string } {
  const kept = headers
    .filter(([name]) => !RESERVED.test(name))
    .map(([name, value]) => (typeof value === "string" ? [name, value] : [name, toBase64(value), "base64"]));
  return kept.length > 0 ? { tidelogheaders: JSON.stringify(kept) } : {};
}

export function keptHeaders(attribute: unknown): Header[] {
  if (attribute == null) return [];
  try {
    const headers = (JSON.parse(attribute as string) as unknown[][]).map(([name, value, encoding]): Header => {
      if (typeof name !== "string" || typeof value !== "string") throw new TypeError("It is not a pair of texts");
      return [name, encoding === "base64" ? fromBase64(value) : value];
    });
    return headers.filter(([name]) => !RESERVED.test(name));
  } catch (cause) {
    const message = `tidelogheaders must be a JSON list of names and values, not ${quote(attribute)}`;
    throw new TidelogError("invalid_event", message, { cause });
  }
}
