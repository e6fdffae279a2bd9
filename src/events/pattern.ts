/** The segments that `{name}` parts of a pattern matched. */
export type Captures = Record<string, string>;

const NAMED = /^{.+}$/s;

/**
 * Matches event types (separator `.`) and topic names (separator `/`). `*` and `{name}` stand for one segment and `**`
 * for any number, none included. `took` hears each part with the segment that it takes; a part's last is what counts.
 */
export function matches(
  pattern: string,
  text: string,
  separator = ".",
  took?: (part: string, segment: string) => void,
): boolean {
  const wanted = pattern.split(separator);
  const given = text.split(separator);
  // Only the latest `**` ever needs to give way, which keeps the work at segments times segments.
  let afterStars = 0;
  let starsEnd = 0;
  let w = 0;
  for (let g = 0; g < given.length; ) {
    const part = wanted[w] as string;
    if (part === "**") {
      afterStars = ++w;
      starsEnd = g;
    } else if (part === "*" || part === given[g] || NAMED.test(part)) {
      took?.(part, given[g] as string);
      w++;
      g++;
    } else if (afterStars) {
      w = afterStars;
      g = ++starsEnd;
    } else return false;
  }
  while (wanted[w] === "**") w++;
  return w === wanted.length;
}

/** `matches`, giving the captures, or `undefined` for no match. */
export function matchPattern(pattern: string, text: string, separator?: string): Captures | undefined {
  const captures: Captures = {};
  const capture = (part: string, segment: string): void => {
    if (NAMED.test(part)) captures[part.slice(1, -1)] = segment;
  };
  return matches(pattern, text, separator, capture) ? captures : undefined;
}

/** Whether an event type matches one of several types or patterns. */
export function matchesAny(patterns: readonly string[], type: string): boolean {
  return patterns.some((pattern) => pattern === type || matches(pattern, type));
}
