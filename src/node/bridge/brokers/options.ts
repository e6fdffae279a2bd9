import { checkChoice } from "../../../handlers/options.ts";
import { quote, TidelogError } from "../../../protocol/errors.ts";
import type { EncodingOptions } from "./binding.ts";

export interface PlaceOptions {
  /** Names the place, to tell an echo by. Set it when two brokers have a stream, subject or topic of one name. */
  name?: string;
}

export interface BrokerSourceOptions extends PlaceOptions {
  /** The type of a message that has none. The default is `"message"`, or in NATS its subject. */
  type?: string;
  /** The stream, subject or topic for messages that cannot be passed on. */
  deadLetters?: string;
}

export interface BrokerSinkOptions extends PlaceOptions, EncodingOptions {}

/** The header or field of a dead letter that says why it is one. */
export const REASON = "tidelog-reason";
/** And the one that says where it was. */
export const POSITION = "tidelog-position";

export function checkPlace(value: unknown, option: string): string {
  if (typeof value === "string" && value !== "") return value;
  throw new TidelogError("invalid_argument", `${option} must be a name, not ${quote(value)}`);
}

export function checkDeadLetters(deadLetters: unknown, place: string): string {
  if (deadLetters !== place) return checkPlace(deadLetters, "deadLetters");
  throw new TidelogError("invalid_argument", `deadLetters must not be ${quote(place)}, which the source reads`);
}

export function checkMode({ mode = "binary" }: EncodingOptions): EncodingOptions["mode"] {
  return checkChoice(mode, ["binary", "structured"], "mode");
}
