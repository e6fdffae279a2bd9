import { Validator as Reference } from "@cfworker/json-schema";
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { Expression } from "../../worker/features/schemas/expression.ts";
import { checkSchema } from "../../worker/features/schemas/validator.ts";

const faultsOf = (schema, value) =>
  checkSchema(structuredClone(schema), true).faults(value, "data", JSON.stringify(value).length);

describe("a pattern", () => {
  test("matches what the built-in engine matches", async () => {
    const atom = fc.constantFrom(
      "a",
      "b",
      ".",
      "[^a]",
      "[a\\]-]",
      "\\w",
      "\\p{L}",
      "😀",
      "\\ud83d\\ude00",
      "\\x61",
      "\\.",
    );
    const repeat = fc.constantFrom("", "", "*", "+?", "?", "{2}", "{0,2}", "{2,}");
    const join = (...parts) => fc.tuple(...parts).map((each) => each.join(""));
    const { source } = fc.letrec((tie) => ({
      source: fc.oneof(
        { maxDepth: 3 },
        join(atom, repeat),
        fc.constantFrom("^", "$", "\\b", ""),
        join(tie("source"), fc.constantFrom("", "", "|"), tie("source")),
        join(fc.constantFrom("(", "(?:"), tie("source"), fc.constant(")"), repeat),
        join(fc.constantFrom("(?=", "(?!", "(?<=", "(?<!"), tie("source"), fc.constant(")")),
      ),
    }));
    const text = fc.string({ unit: fc.constantFrom("a", "a", "b", "é", "😀", ".", "\n", "]"), maxLength: 5 });
    const texts = await fc.sample(text, { seed: 1, numRuns: 40 });
    // The built-in engine would also try a match from the middle of a surrogate pair.
    for (const each of await fc.sample(join(source, source), { seed: 2, numRuns: 800 })) {
      const [ours, native] = [new Expression(each), new RegExp(`^[^]*?(?:${each})`, "u")];
      const differing = texts.filter((text) => ours.test(text, () => {}) !== native.test(text));
      expect(differing, each).toEqual([]);
    }
  });

  test.each([
    ["email", z.email(), "ada.l@example.co.uk"],
    ["uuid", z.uuid(), "123e4567-e89b-42d3-a456-426614174000"],
    ["datetime", z.iso.datetime(), "2032-02-29T12:00:00Z"],
    ["duration", z.iso.duration(), "P1DT2H"],
    ["hostname", z.hostname(), "events.example.com"],
    ["ipv6", z.ipv6(), "2001:db8::1"],
    ["emoji", z.emoji(), "😀"],
    ["base64", z.base64(), "QUJD".repeat(50_000)],
  ])("that Zod makes for %s is usable", (_, validator, good) => {
    const schema = z.toJSONSchema(validator);
    expect([faultsOf(schema, good), faultsOf(schema, `${good} !`).length > 0]).toEqual([[], true]);
  });
});

test("a value fits a schema just when the library says so", async () => {
  const small = fc.integer({ min: 0, max: 2 });
  const { schema } = fc.letrec((tie) => {
    const [one, two] = [tie("schema"), fc.tuple(tie("schema"), tie("schema"))];
    const some = (model) => fc.record(model, { requiredKeys: [] });
    return {
      schema: fc.oneof(
        { maxDepth: 2 },
        fc.constantFrom(true, false, { type: "integer" }, { const: { a: 1 } }, { enum: ["a", [1]] }, { pattern: "^a" }),
        some({ allOf: two, not: one }),
        some({ anyOf: two, oneOf: two }),
        // biome-ignore lint/suspicious/noThenProperty: it is JSON Schema's keyword
        some({ if: one, then: one, else: one }),
        some({ prefixItems: two, items: one, uniqueItems: fc.boolean(), maxItems: small }),
        fc.record(
          { contains: one, minContains: small, maxContains: small },
          { requiredKeys: ["contains", "minContains"] },
        ),
        some({ properties: some({ a: one }), patternProperties: some({ b$: one }), additionalProperties: one }),
        some({ required: fc.subarray(["a", "b"]), propertyNames: one, dependentSchemas: some({ a: one }) }),
        some({ dependentRequired: fc.constant({ a: ["b"] }), minProperties: small }),
      ),
    };
  });
  const leaves = [null, 1, 1.5, "a", "ba", [], [1], { a: 1 }];
  const values = leaves.flatMap((leaf) => [leaf, [leaf, leaf], [1, "a", leaf], { a: leaf }, { a: 1, b: leaf }]);
  // Only at the root: further in, the library lets these see what a neighbouring subschema has described.
  const root = fc.record({ anyOf: fc.tuple(schema, schema), unevaluatedProperties: schema, unevaluatedItems: schema });
  for (const each of await fc.sample(fc.oneof(schema, root), { seed: 5, numRuns: 600 })) {
    const text = JSON.stringify(each);
    const [ours, theirs] = [checkSchema(JSON.parse(text)), new Reference(JSON.parse(text), "2020-12", false)];
    const differing = values.filter((value) => ours.accepts(value) !== theirs.validate(value).valid);
    expect(differing, text).toEqual([]);
  }
});

// Each of these would take minutes or years with backtracking or pairwise comparison.
describe("a check's work grows with the event's size", () => {
  const node = (op) => ({ properties: { of: { $ref: "#" }, op: { const: op } } });
  const nested = (leaf) => Array.from({ length: 60 }).reduce((of) => ({ of, op: "not" }), leaf);
  const records = Array.from({ length: 40_000 }, (_, id) => ({ id, b: 0 }));
  const run = "a".repeat(200_000);

  test.each([
    ["nested repetition", { pattern: "^(a+)+$" }, run, `${run}!`],
    ["a pattern with no anchor", { pattern: "a*b" }, `${run}b`, run],
    [
      "names",
      { patternProperties: { "^(a|a)*$": true }, additionalProperties: false },
      { [run]: 1 },
      { [`${run}!`]: 1 },
    ],
    ["the format url", { format: "url" }, `http://${run}`, `http://${run} `],
    ["uniqueItems", { uniqueItems: true }, records, [...records, { b: 0, id: 39_999 }]],
    ["a recursive union", { oneOf: [node("not"), node("neg")] }, nested({ op: "neg" }), nested({ op: "other" })],
  ])("with %s", (_, schema, good, bad) => {
    expect(faultsOf(schema, good)).toEqual([]);
    expect(faultsOf(schema, bad)[0].message).not.toContain("Cannot be checked");
  });

  test("with a wide union whose tag comes last in the data", () => {
    const kind = (_, at) => ({ properties: { list: { items: { type: "number" } }, kind: { const: at } } });
    const value = { list: Array(5000).fill(0), kind: 199 };
    expect(faultsOf({ oneOf: Array.from({ length: 200 }, kind) }, value)).toEqual([]);
    expect(faultsOf({ anyOf: Array(200).fill({ type: "string" }) }, run)).toEqual([]);
  });

  const doubling = (_, at) => [at, { allOf: Array(2).fill({ $ref: `#/$defs/${at + 1}` }) }];
  test.each([
    [{ pattern: "(?=a*b)" }, run],
    [{ $ref: "#/$defs/0", $defs: { ...Object.fromEntries(Array.from({ length: 60 }, doubling)), 60: true } }, 1],
  ])("or else the event is refused (%#)", (schema, value) => {
    expect(faultsOf(schema, value)).toEqual([{ path: "data", message: expect.stringContaining("too many steps") }]);
  });
});
