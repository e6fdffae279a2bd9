/** A member of anything that was thrown, if it is text or a number. It never throws itself. */
export function textOf(error: unknown, member: "name" | "code" | "stack"): string | undefined {
  try {
    const value = (error as Record<string, unknown>)[member];
    return typeof value === "string" || typeof value === "number" ? `${value}` : undefined;
  } catch {
    return undefined;
  }
}
