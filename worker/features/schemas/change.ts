import { checkRetryPolicy } from "../../../src/handlers/retry-policy.ts";
import { milliseconds } from "../../../src/protocol/duration.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { checkJsonValue, exceedsBytes } from "../../../src/protocol/json.ts";
import type { RetryPolicy } from "../../../src/protocol/policies.ts";
import type { Handling, SchemaChange } from "../../../src/protocol/schemas.ts";
import { type Check, count, flag, invalid, shape, span } from "../../kernel/index.ts";
import { MAX_SCHEMA_BYTES } from "./limits.ts";
import { checkSchema } from "./validator.ts";

const retry = shape({ attempts: count(), backoff: (value) => value, delay: span, maxDelay: span });

const HANDLING: Record<keyof Handling, Check> = {
  timeout(value, name) {
    if (milliseconds(span(value, name)) < 1) throw invalid(name, "at least a millisecond", value);
    return value;
  },
  retry: (value, name) => checkRetryPolicy(retry(value, name) as RetryPolicy),
  deduplicationWindow: span,
  quarantineAfter: count(),
  record: flag,
};

const CHANGE: Record<keyof SchemaChange, Check> = {
  version: count(),
  schema(value, name) {
    checkJsonValue(value, name);
    if (exceedsBytes(JSON.stringify(value), MAX_SCHEMA_BYTES)) {
      throw new TidelogError("too_large", `A schema may be ${MAX_SCHEMA_BYTES / 1024} KiB at most`);
    }
    checkSchema(value);
    return value;
  },
  checkFormats: flag,
  handling: shape(HANDLING),
};

export function checkChange(body: unknown): SchemaChange {
  return shape(CHANGE)(body, "body") as SchemaChange;
}
