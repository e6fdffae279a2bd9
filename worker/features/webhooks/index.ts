import { milliseconds } from "../../../src/protocol/duration.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { isRecord } from "../../../src/protocol/json.ts";
import { invalid, refuseUnknown } from "../../kernel/index.ts";
import { DEFAULT_RETRY, DEFAULTS } from "./limits.ts";
import type { Declared, Forwarding } from "./needs.ts";
import type { WebhookConsumer } from "./options.ts";
import { poster } from "./post.ts";
import { toHeaders, toKeys, toUrl } from "./target.ts";

function toForwarding(consumer: WebhookConsumer<never>): Forwarding<never> {
  const { webhook, handler, batch, batchHandler, ...declared } = consumer;
  if (handler ?? batch ?? batchHandler) {
    throw new TidelogError("invalid_argument", "A consumer with a webhook has no handler, batch or batchHandler");
  }
  if (!isRecord(webhook)) throw invalid("A consumer's webhook", "an object with url and secret", typeof webhook);
  refuseUnknown(webhook, ["url", "secret", "headers", "retryFor"]);
  const { url, secret, headers, retryFor = DEFAULTS.retryFor } = consumer.webhook;
  if (typeof url !== "function") toUrl(url);
  if (typeof secret !== "function") toKeys(secret);
  if (typeof headers !== "function") toHeaders(headers);
  return {
    ...declared,
    concurrency: declared.concurrency ?? DEFAULTS.concurrency,
    timeout: declared.timeout ?? DEFAULTS.timeout,
    retry: { ...DEFAULT_RETRY, ...declared.retry },
    retryFor: milliseconds(retryFor, "A webhook's retryFor"),
    forward: poster(consumer),
  };
}

/** The Worker's consumers, with each webhook checked and made into one that a group can run. */
export function withWebhooks<Other extends Declared>(
  consumers: readonly (Other | WebhookConsumer<never>)[] = [],
): (Other | Forwarding<never>)[] {
  if (!Array.isArray(consumers)) throw invalid("consumers", "a list", consumers);
  return consumers.map((consumer) => (consumer?.webhook === undefined ? consumer : toForwarding(consumer)));
}
