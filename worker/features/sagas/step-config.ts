import type { WorkflowStepRollbackConfig } from "cloudflare:workers";
import { NonRetryableError } from "cloudflare:workflows";
import { checkRetryPolicy } from "../../../src/handlers/retry-policy.ts";
import { milliseconds } from "../../../src/protocol/duration.ts";
import { messageOf, TidelogError } from "../../../src/protocol/errors.ts";
import { checkJsonValue, exceedsBytes } from "../../../src/protocol/json.ts";
import { MAX_ATTEMPTS, MAX_OUTPUT_BYTES } from "./limits.ts";
import type { SagaStepOptions } from "./options.ts";

/** For the steps that only tell the topic something. They outlast an outage of some hours. */
export const BOOKKEEPING: WorkflowStepRollbackConfig = { retries: { limit: 15, delay: 500, backoff: "exponential" } };

export function stepConfig({ retry = {}, timeout = "10m" }: SagaStepOptions<never>): WorkflowStepRollbackConfig {
  const { attempts = 5, delay = "1s", backoff } = checkRetryPolicy(retry);
  return {
    retries: {
      limit: Math.min(attempts, MAX_ATTEMPTS) - 1,
      delay: milliseconds(delay),
      backoff: backoff === "fixed" ? "constant" : "exponential",
    },
    timeout: milliseconds(timeout, "timeout"),
  };
}

/** Workflows ends an instance whose result it cannot store with no rollback, so that is made an ordinary failure. */
export function asOutput<Output>(output: Output): Output {
  checkJsonValue(output, "result");
  const text = JSON.stringify({ output });
  if (!exceedsBytes(text, MAX_OUTPUT_BYTES)) return JSON.parse(text).output;
  throw new TidelogError("too_large", `A result may be ${MAX_OUTPUT_BYTES / 1024} KiB at most: return a reference`);
}

/** An error that says that it is not `retryable` ends the attempts. */
export function forWorkflows(error: unknown): unknown {
  return Object(error).retryable === false ? new NonRetryableError(messageOf(error)) : error;
}

/** An error that has crossed to the engine and back has its name in its message. */
export function reasonOf(error: unknown): string {
  return messageOf(error).replace(/^((NonRetryable|Tidelog)?Error: )+/, "");
}
