import { matchPattern } from "../../../src/events/pattern.ts";
import { messageOf } from "../../../src/protocol/errors.ts";
import { CALLS_PER_FETCH, MAX_RETRY_AFTER_MS } from "./limits.ts";
import type { Forwarding } from "./needs.ts";
import type { WebhookConsumer } from "./options.ts";
import { messageId, signatureHeaders } from "./signature.ts";
import { toHeaders, toKeys, toUrl } from "./target.ts";

const GONE = 410;

/** The wait in milliseconds that a receiver asks for, in seconds or as a date. */
function retryAfterOf(headers: Headers): number {
  const header = headers.get("retry-after") ?? "";
  const ms = /^[\d.]*$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return Math.min(ms || 0, MAX_RETRY_AFTER_MS);
}

function refusal(status: number): Error {
  const answered = `The webhook answered ${status}`;
  if (status === GONE) return new Error(`${answered}, so its group is paused until an admin resumes it`);
  return new Error(status >= 300 && status < 400 ? `${answered}, and a redirect is not followed` : answered);
}

/** One attempt at one event. It throws unless the receiver answers with a 2xx status. */
export function poster({ topic: glob, group, webhook }: WebhookConsumer<never>): Forwarding<never>["forward"] {
  return async ({ json: body, offset }, { env, topic, signal, rest, pause, beforeCalls }) => {
    const source = { topic, params: matchPattern(glob, topic, "/") ?? {} };
    const resolve = (given: unknown): unknown => (typeof given === "function" ? given(env, source) : given);
    const url = toUrl(await resolve(webhook.url));
    const keys = toKeys(await resolve(webhook.secret));
    const headers = toHeaders(await resolve(webhook.headers));
    await beforeCalls(CALLS_PER_FETCH);
    const own = {
      "content-type": "application/cloudevents+json; charset=utf-8",
      "tidelog-topic": encodeURIComponent(topic),
      ...(await signatureHeaders(await messageId(topic, group, offset), body, keys)),
    };
    for (const [name, value] of Object.entries(own)) headers.set(name, value);
    const response = await fetch(url, { method: "POST", body, headers, signal, redirect: "manual" }).catch((cause) => {
      const why = messageOf(cause).replaceAll(url.href, "its URL");
      throw new Error(`The webhook could not be reached: ${why}`);
    });
    // A body that is left unread holds its connection, and so keeps the object awake.
    response.body?.cancel().catch(() => {});
    if (response.ok) return;
    const wait = retryAfterOf(response.headers);
    if (response.status === GONE) pause();
    else if (wait > 0) rest(wait);
    throw refusal(response.status);
  };
}
