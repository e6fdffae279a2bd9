export {
  type CircuitBreaker,
  type CircuitBreakerOptions,
  type CircuitState,
  circuitBreaker,
} from "./circuit-breaker.ts";
export type { Deadline } from "./deadline.ts";
export { type DeduplicateOptions, deduplicate } from "./deduplicate.ts";
export { composeMiddleware, type Middleware, withMiddleware } from "./middleware.ts";
export { type RateLimitOptions, rateLimit } from "./rate-limit.ts";
export { type RetryOptions, retry } from "./retry.ts";
export { timeout } from "./timeout.ts";
