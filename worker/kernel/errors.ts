import { quote, TidelogError } from "../../src/protocol/errors.ts";

export function storageFull(): TidelogError {
  const message = "The topic's database is full. Reads still work; set a retention, or publish to another topic";
  return new TidelogError("storage_full", message, { details: { retryAfter: 30_000 } });
}

export function overloaded(): TidelogError {
  const message = "The topic has more work than it can take: try again shortly, and batch or partition if it lasts";
  return new TidelogError("overloaded", message, { details: { retryAfter: 1000 } });
}

/** For some minutes after a deploy, the Worker can be newer than an object. */
export function unknownCall(op: string): TidelogError {
  return new TidelogError("unavailable", `The object does not know ${quote(op)} yet: try again`);
}

/** The first release marks it by nothing but its text. */
export function isUnknownCall(error: unknown): boolean {
  return (
    error instanceof TidelogError &&
    error.code === "unavailable" &&
    error.message.startsWith("The object does not know")
  );
}

/** What a caller may be told about anything thrown. An unexpected error is logged, and its text is kept back. */
export function toPublicError(error: unknown): TidelogError {
  if (error instanceof TidelogError) return error;
  const platform = Object(error) as Record<string, unknown>;
  if (platform.overloaded) return overloaded();
  if (`${platform.message}`.includes("SQLITE_FULL")) return storageFull();
  if (platform.retryable || platform.durableObjectReset) {
    const message = "The topic's object restarted, and the call may or may not have taken effect: try again";
    return new TidelogError("unavailable", message, { cause: error });
  }
  console.error(error);
  return new TidelogError("internal", "The server failed; its log has the cause", { cause: error });
}
