import { textOf } from "../../handlers/thrown.ts";
import { type ErrorCode, messageOf, TidelogError } from "../../protocol/errors.ts";
import { MAX_REASON_CHARS } from "./limits.ts";

/** Any other failure, such as a missing right, would strike every event alike, and is waited out. */
const FAULTS_OF_AN_EVENT: readonly ErrorCode[] = [
  "invalid_argument",
  "invalid_json",
  "invalid_event",
  "too_large",
  "too_deep",
  "schema_violation",
  "unknown_version",
  "version_conflict",
  "not_enabled",
];

export function isRefusal(error: unknown): error is TidelogError {
  return error instanceof TidelogError && FAULTS_OF_AN_EVENT.includes(error.code);
}

/** Anything that was thrown, as our error. A failed connection can have a code and no message. */
export function asError(cause: unknown, code: ErrorCode): TidelogError {
  if (cause instanceof TidelogError) return cause;
  const message = messageOf(cause) || textOf(cause, "code") || textOf(cause, "name");
  return new TidelogError(code, message ?? "", { cause });
}

/** An error as one line that any column or header can hold. */
export function reasonOf({ code, message }: TidelogError): string {
  return `${code}: ${message}`.slice(0, MAX_REASON_CHARS).replace(/[\p{Cc}\p{Cs}]+/gu, " ");
}

/** Sends items in order, and halves a batch that is refused until the items at fault are alone. */
export async function sendSifting<Item>(
  items: readonly Item[],
  send: (items: readonly Item[]) => Promise<void>,
  refused: (item: Item, reason: TidelogError) => Promise<void>,
): Promise<void> {
  if (items.length === 0) return;
  try {
    await send(items);
  } catch (error) {
    if (!isRefusal(error)) throw error;
    if (items.length === 1) return refused(items[0] as Item, error);
    const half = items.length >> 1;
    await sendSifting(items.slice(0, half), send, refused);
    await sendSifting(items.slice(half), send, refused);
  }
}
