import { toBase64 } from "../../../src/protocol/base64.ts";

const HMAC = { name: "HMAC", hash: "SHA-256" };

const bytesOf = (text: string): Uint8Array => new TextEncoder().encode(text);

/**
 * The same for each attempt at one event. An event's own id will not do: its publisher chooses it, and could have a
 * receiver drop someone else's event as a repeat.
 */
export async function messageId(topic: string, group: string, offset: string): Promise<string> {
  const digest = await crypto.subtle.digest("SHA-256", bytesOf(JSON.stringify([topic, group, offset])));
  return `msg_${Array.from(new Uint8Array(digest, 0, 16), (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
}

/** The three headers of Standard Webhooks, for an attempt that is made now. */
export async function signatureHeaders(id: string, body: string, keys: Uint8Array[]): Promise<Record<string, string>> {
  const timestamp = `${Math.floor(Date.now() / 1000)}`;
  const content = bytesOf(`${id}.${timestamp}.${body}`);
  const sign = async (bytes: Uint8Array): Promise<string> => {
    const key = await crypto.subtle.importKey("raw", bytes, HMAC, false, ["sign"]);
    return `v1,${toBase64(new Uint8Array(await crypto.subtle.sign(HMAC, key, content)))}`;
  };
  const signatures = await Promise.all(keys.map(sign));
  return { "webhook-id": id, "webhook-timestamp": timestamp, "webhook-signature": signatures.join(" ") };
}
