// Checks a webhook's values. No message repeats one: dead letters show it, and even a URL may hold a secret.

import { fromBase64 } from "../../../src/protocol/base64.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { MIN_SECRET_BYTES } from "./limits.ts";

function read<Value>(name: string, demand: string, given: unknown, parse: () => Value | false): Value {
  try {
    const value = given != null && parse();
    if (value) return value;
  } catch {
    // The cause may quote the value.
  }
  throw new TidelogError(
    "invalid_argument",
    `A webhook's ${name} ${given == null ? "is not set. It " : ""}must be ${demand}`,
  );
}

export function toUrl(given: unknown): URL {
  return read("url", "an https: or http: URL with no user name or password", given, () => {
    const url = new URL(given as string);
    return /^https?:$/.test(url.protocol) && !url.username && !url.password && url;
  });
}

export function toKeys(given: unknown): Uint8Array[] {
  const demand = `"whsec_" and then ${MIN_SECRET_BYTES} random bytes or more in base64, or a list of such secrets`;
  return read("secret", demand, given, () => {
    const keys = ([given].flat() as string[]).map((secret) => fromBase64(secret.trim().replace(/^whsec_/, "")));
    return keys.length > 0 && keys.every((key) => key.length >= MIN_SECRET_BYTES) && keys;
  });
}

export function toHeaders(given: unknown = {}): Headers {
  return read("headers", "an object of header names and their text", given, () => {
    const isText = Object.values(given as object).every((value) => typeof value === "string");
    return isText && new Headers(given as Record<string, string>);
  });
}
