// JSON Schema reads a pattern with the flag `u`, which forbids much that every other engine takes: `\-` outside a class,
// a brace that counts nothing, `[\w-.]`. Validators copy their users' expressions into schemas as they are.

const TOKEN = /\[(?:\\.|[^\]\\])*\]|\\[pPu]\{[\w=]*\}|\\.|\{\d+(?:,\d*)?\}|[{}\]]/gsu;
/** In a class: a set such as `\w` with any hyphen beside it, which is then no range, or any other escape. */
const CLASS_TOKEN = /-?\\(?:[dDsSwW]|[pP]\{[\w=]*\})-?|\\./gsu;

/** An escaped letter or digit is left, to be refused if it is unknown: `\A` means something else in each language. */
function plainEscape(token: string): string {
  return /^\\[^a-zA-Z0-9]$/u.test(token) ? `\\u{${token.codePointAt(1)?.toString(16)}}` : token;
}

function strictToken(token: string): string {
  if (token.length === 1) return `\\${token}`;
  if (!token.startsWith("[")) return plainEscape(token);
  return token.replace(CLASS_TOKEN, (each) => (/^\\.$/su.test(each) ? plainEscape(each) : each.replaceAll("-", "\\-")));
}

/** The same expression, valid with the flag `u`. It throws if `source` is no expression. */
export function withUnicodeSyntax(source: string): string {
  try {
    new RegExp(source, "u");
    return source;
  } catch {
    new RegExp(source);
    const strict = source.replace(TOKEN, strictToken);
    new RegExp(strict, "u");
    return strict;
  }
}
