import * as fc from "fast-check";

/** `FUZZ_SEED` and `FUZZ_SCALE` make a longer run of other cases. */
export const runs = (count) => ({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: count * Number(process.env.FUZZ_SCALE ?? 1),
});

const PIECES = [...'{}[]",:\\ \n\r\t._*/%019aé😀\0', "\ufeff", "\u2028", ",\n", '\\"', "null", "__proto__", "**"];

/** Text that is thick with the characters that parsers care about. */
export const trickyText = fc.string({ unit: fc.constantFrom(...PIECES), maxLength: 24 });

const space = fc.constantFrom("", "", " ", "\r\n", "\n\t", "\r");
const quoted = trickyText.map((text) => JSON.stringify(text));
const padded = (text) => fc.tuple(space, text, space).map((parts) => parts.join(""));

/** The text of a JSON value, with any white space inside it and numbers that a double cannot hold. */
export const { value: jsonText } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.constantFrom("null", "true", "-0.0", "18446744073709551615", "1E400", "0.10000000000000000000001", '"\\ud800"'),
    quoted,
    fc.array(padded(tie("value")), { maxLength: 3 }).map((elements) => `[${elements}]`),
    fc
      .array(fc.tuple(padded(quoted), padded(tie("value"))), { maxLength: 3 })
      .map((members) => `{${members.map((member) => member.join(":"))}}`),
  ),
}));

/** Texts from `source` with a few pieces cut out or put in. */
export function damaged(source) {
  const edit = fc.tuple(fc.nat(), fc.nat(3), fc.constantFrom("", ...PIECES));
  return fc.tuple(source, fc.array(edit, { maxLength: 3 })).map(([text, edits]) =>
    edits.reduce((edited, [place, cut, piece]) => {
      const at = place % (edited.length + 1);
      return (edited.slice(0, at) + piece + edited.slice(at + cut)).toWellFormed();
    }, text),
  );
}
