/** The segments that `{name}` parts of a pattern matched. */
export type Captures = Record<string, string>;

/**
 * Matches event types (separator `.`) and topic names (separator `/`). `*` and `{name}` stand for one
 * segment and `**` for any number, none included. Returns the captures, or `undefined` for no match.
 */
export function matchPattern(pattern: string, text: string, separator = "."): Captures | undefined {
  const wanted = pattern.split(separator);
  const given = text.split(separator);
  const captures: Captures = {};
  // Only the latest `**` ever needs to give way, which keeps the work at segments times segments.
  let afterStars = -1;
  let starsEnd = 0;
  let w = 0;
  for (let g = 0; g < given.length; ) {
    const part = wanted[w];
    const name = part?.[0] === "{" && part.endsWith("}") && part.slice(1, -1);
    if (part === "**") {
      afterStars = ++w;
      starsEnd = g;
    } else if (name || part === "*" || part === given[g]) {
      if (name) captures[name] = given[g] as string;
      w++;
      g++;
    } else if (afterStars < 0) {
      return undefined;
    } else {
      w = afterStars;
      g = ++starsEnd;
    }
  }
  while (wanted[w] === "**") w++;
  return w === wanted.length ? captures : undefined;
}

/** Whether an event type matches one of several types or patterns. */
export function matchesAny(patterns: readonly string[], type: string): boolean {
  return patterns.some((pattern) => pattern === type || matchPattern(pattern, type));
}
