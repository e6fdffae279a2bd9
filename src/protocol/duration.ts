import { quote, TidelogError } from "./errors.ts";

/** Milliseconds, or a number with a unit: `"250ms"`, `"30s"`, `"5m"`, `"12h"`, `"7d"`. */
export type Duration = number | `${number}${"ms" | "s" | "m" | "h" | "d"}`;

const UNITS: Record<string, number> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };

/** A duration in milliseconds. `name` is the option to blame if it is not one. */
export function milliseconds(duration: unknown, name = "A duration"): number {
  const parts = typeof duration === "string" ? /^(\d+(?:\.\d+)?)(ms|[smhd])?$/.exec(duration) : null;
  const ms = parts ? Number(parts[1]) * (UNITS[parts[2] ?? "ms"] as number) : duration;
  if (typeof ms === "number" && ms >= 0) return ms;
  throw new TidelogError("invalid_argument", `${name} must be milliseconds or like "30s", not ${quote(duration)}`);
}
