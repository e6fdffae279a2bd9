import type { Duration } from "../../../src/protocol/duration.ts";
import type { Declared } from "./needs.ts";

/** The topic that an event is from, and what the `{name}` segments of the consumer's `topic` matched. */
export interface WebhookSource {
  topic: string;
  params: Record<string, string>;
}

/** A value, or a function that is asked for it at each attempt. */
export type FromEnv<Env, Value> = Value | ((env: Env, source: WebhookSource) => Value | Promise<Value>);

/** Where events are posted, and how they are signed. */
export interface Webhook<Env = unknown> {
  url: FromEnv<Env, string | URL>;
  /** `whsec_` and then 24 bytes or more in base64. While a secret is replaced, give both: each one signs. */
  secret: FromEnv<Env, string | readonly string[]>;
  /** Further request headers, such as `authorization`. */
  headers?: FromEnv<Env, Record<string, string>>;
  /** How long after its first failure an event becomes a dead letter. The default is 3 days. */
  retryFor?: Duration;
}

/** A declared consumer that posts each event to a URL, signed as the Standard Webhooks specification says. */
export interface WebhookConsumer<Env = unknown> extends Declared {
  webhook: Webhook<Env>;
  handler?: undefined;
  batch?: undefined;
  batchHandler?: undefined;
}
