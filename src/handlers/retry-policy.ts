import { milliseconds } from "../protocol/duration.ts";
import type { RetryPolicy } from "../protocol/policies.ts";
import { checkChoice, checkCount } from "./options.ts";

export type { RetryPolicy };

/** The wait in milliseconds after the `attempt`th failure, counted from 1. */
export function backoffDelay(policy: RetryPolicy, attempt: number, random: () => number = Math.random): number {
  const first = milliseconds(policy.delay ?? 250, "retry.delay");
  if (policy.backoff === "fixed") return first;
  const longest = milliseconds(policy.maxDelay ?? Math.max(first, 30_000), "retry.maxDelay");
  const wait = Math.min(first * 2 ** Math.min(attempt - 1, 40), longest);
  return policy.backoff === "exponential" ? wait : wait * (0.5 + random() / 2);
}

/** Refuses a policy that is wrong, at the call that passed it rather than at the first failure. */
export function checkRetryPolicy<Policy extends RetryPolicy>(policy: Policy): Policy {
  const { attempts = 1, backoff = "fixed" } = policy;
  if (attempts !== Infinity) checkCount(attempts, "retry.attempts");
  checkChoice(backoff, ["fixed", "exponential", "jittered"], "retry.backoff");
  backoffDelay({ ...policy, backoff: "exponential" }, 1);
  return policy;
}
