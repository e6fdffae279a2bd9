// Takes valid JSON apart without parsing its values, so that a 64-bit integer or a long decimal stays as written.

const BACKSLASH = 92;

/** The index of the quote that closes the string which opens at `start`. */
function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let before = at - 1;
    while (text.charCodeAt(before) === BACKSLASH) before--;
    if ((at - before) % 2 === 1) return at;
  }
  return text.length;
}

/** The index just past the array or object that opens at `start`. Anything else is taken to run to the line's end. */
export function endOfValue(text: string, start: number): number {
  const isNested = text[start] === "[" || text[start] === "{";
  for (let at = start, depth = 0; at < text.length; at++) {
    const char = text[at];
    if (!isNested) {
      if (char === "\n" || char === "\r") return at;
    } else if (char === '"') at = endOfString(text, at);
    else if (char === "[" || char === "{") depth++;
    else if ((char === "]" || char === "}") && --depth === 0) return at + 1;
  }
  return text.length;
}

/** The texts of an array's elements, or of an object's `"name": value` members: the first `most` of them. */
export function splitJson(text: string, most = Infinity): string[] {
  const parts: string[] = [];
  let depth = 0;
  let start = 0;
  for (let at = 0; at < text.length && parts.length < most; at++) {
    const char = text[at];
    if (char === '"') {
      at = endOfString(text, at);
    } else if (char === "[" || char === "{") {
      if (depth++ === 0) start = at + 1;
    } else if (char === "]" || char === "}" ? --depth === 0 : char === "," && depth === 1) {
      const part = text.slice(start, at).trim();
      if (part) parts.push(part);
      start = at + 1;
    }
  }
  return parts;
}

/** An object's members, each with the text of its value. Of two with one name the last counts, as in `JSON.parse`. */
export function jsonMembers(text: string): Map<string, string> {
  const members = new Map<string, string>();
  for (const member of splitJson(text)) {
    const end = endOfString(member, 0) + 1;
    members.set(JSON.parse(member.slice(0, end)), member.slice(member.indexOf(":", end) + 1).trim());
  }
  return members;
}

export function joinMembers(members: Iterable<[string, string]>): string {
  return `{${Array.from(members, ([name, value]) => `${JSON.stringify(name)}:${value}`).join(",")}}`;
}

/** Valid JSON on one line. A line break in it can only be white space between tokens. */
export function oneLine(text: string): string {
  return text.replace(/[\r\n][ \t\r\n]*/g, "").trim();
}
