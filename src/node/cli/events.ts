import { monotonicNow } from "../../handlers/clock.ts";
import { checkDraft } from "../../protocol/envelope.ts";
import { TidelogError } from "../../protocol/errors.ts";
import { readWrittenEvent } from "../../protocol/written-event.ts";
import type { Api } from "./api.ts";

/** Checks an event of the input, and gives it as it is sent. `value` is `text` parsed. */
export function checkedEvent(text: string, value: unknown, now: number): string {
  try {
    const line = readWrittenEvent(text, value, now);
    checkDraft(line === text ? value : JSON.parse(line));
    return line;
  } catch (cause) {
    // A bad delay is a fault of the input, which has a line, and not of the command's arguments.
    const isDelay = cause instanceof TidelogError && cause.code === "invalid_argument";
    throw isDelay ? new TidelogError("invalid_event", cause.message, { cause }) : cause;
  }
}

/** Asks the server for the time once, and follows it from then on. */
export async function serverClock(api: Api): Promise<() => number> {
  const ahead = (await api.now()) - monotonicNow();
  return () => ahead + monotonicNow();
}
