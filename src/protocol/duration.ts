import { quote, TidelogError } from "./errors.ts";

type Span = `${number}${"ms" | "s" | "m" | "h" | "d" | "w" | "S" | "H" | "D" | "W"}`;

/** Milliseconds, or numbers with units: `"250ms"`, `"30s"`, `"5m"`, `"12h"`, `"7d"`, `"1w"`, `"1h30m"`. */
export type Duration = number | Span | `${Span}${Span}` | `${number}${"h" | "d" | "w"}${Span}${Span}`;

const UNITS: Record<string, number> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5, w: 6048e5 };

/** A duration in milliseconds. `name` is the option to blame if it is not one. */
export function milliseconds(duration: unknown, name = "A duration"): number {
  // "M" is not taken, as it could be a month.
  const parts = typeof duration === "string" && /^(\d+(?:\.\d+)?)(?:(ms|[smhdwSHDW])(\d.{0,30}\D)?)?$/.exec(duration);
  const ms = parts
    ? Number(parts[1]) * (UNITS[(parts[2] ?? "ms").toLowerCase()] as number) + milliseconds(parts[3] ?? 0, name)
    : duration;
  if (typeof ms === "number" && ms >= 0) return ms;
  throw new TidelogError("invalid_argument", `${name} must be milliseconds or like "30s", not ${quote(duration)}`);
}
