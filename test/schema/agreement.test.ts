// The registry accepts whatever the user's validator does, unless registering it gave a warning.

import { toJsonSchema } from "@valibot/to-json-schema";
import * as fc from "fast-check";
import Type from "typebox";
import Value from "typebox/value";
import * as v from "valibot";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { inexpressible } from "../../src/schema/inexpressible.ts";
import { checkSchema } from "../../worker/features/schemas/validator.ts";

const TEXTS = [
  ...["", "a", "A", "ab", " ab ", "abc", "😀", "e\u0301", "a\nb", "\na", "12", "true", "555-1234", "a.b-c", "{a}"],
  ...[
    "https://example.com/wiki/Köln",
    "https://example.com/?a[]=1",
    " https://a.b ",
    "mailto:a@b.co",
    "o'n+x@b.co",
    "a@b.co",
  ],
  ...["2030-01-31", "2030-01-31T12:00", "2030-01-31T12:00:00", "2030-01-31T12:00:00.5Z", "2030-01-31T12:00:00+01:00"],
  ...["12:00", "12:00:00", "P1W", "PT0.5S", "127.0.0.1", "::1", "QUJD", "123E4567-e89b-42d3-a456-426614174000"],
];
const LEAVES = [...TEXTS, null, true, 0, 1, -1, 1.5, 0.3, 0.1 + 0.2, 6, 2 ** 53];
const PATTERNS = [/^\d{3}-\d{4}$/, /^[a-z]+$/, ...["^\\d{3}\\-\\d{4}$", "^[\\w-.]+$", "^{a}$"].map((s) => RegExp(s))];

const text = (...actions) => v.pipe(v.string(), ...actions);
const named = Type.Object({ a: Type.Optional(Type.String()) }, { $id: "Named" });
const chain = Type.Cyclic({ Link: Type.Object({ a: Type.Optional(Type.Ref("Link")) }) }, "Link");

/** `plain` leaves must give no warning. Each of `lossy` takes some value that its JSON Schema does not. */
const LIBRARIES = {
  Zod: {
    plain: [
      ...[z.string(), z.string().min(2).max(3), z.string().max(3).trim(), z.url(), z.email(), z.uuid(), z.emoji()],
      ...[z.iso.datetime({ local: true, offset: true }), z.iso.date(), z.iso.time(), z.iso.duration(), z.ipv4()],
      ...[z.ipv6(), z.base64(), z.hostname(), z.string().endsWith("b"), z.string().lowercase(), z.stringbool()],
      ...[z.int(), z.number().positive(), z.enum(["a", "ab"]), z.null(), z.unknown()],
      z.string().transform((each) => each.length),
      ...PATTERNS.map((pattern) => z.string().regex(pattern)),
    ],
    lossy: [
      ...[z.coerce.number(), z.number().catch(0), z.string().trim().max(2), z.string().regex(/^a$/i), z.url().max(11)],
      ...[
        z.preprocess(String, z.string()),
        z.number().multipleOf(0.1),
        z.number().multipleOf(3),
        z.string().includes("b", { position: 1 }),
      ],
    ],
    wrappers: [
      (a) => z.array(a),
      (a) => z.lazy(() => a).nullable(),
      (a) => z.record(z.string(), a),
      (a, b) => z.object({ a, b: b.optional() }),
      (a, b) => z.strictObject({ a: a.meta({ label: "A" }), b }),
      (a, b) => z.tuple([a], b),
      (a, b) => z.union([a, b]),
    ],
    accepts: (schema, value) => schema.safeParse(value).success,
    convert: (schema) => schema["~standard"].jsonSchema.input({ target: "draft-2020-12" }),
  },
  Valibot: {
    plain: [
      ...[v.url(), v.email(), v.uuid(), v.isoDateTime(), v.isoTimestamp(), v.isoDate(), v.isoTime(), v.ipv4()].map(
        (action) => text(action),
      ),
      ...[v.string(), text(v.maxLength(2)), text(v.nonEmpty()), v.pipe(v.number(), v.integer()), v.picklist(["a"])],
      ...PATTERNS.map((pattern) => text(v.regex(pattern))),
    ],
    lossy: [v.fallback(v.number(), 0), text(v.trim(), v.maxLength(2)), text(v.minLength(2)), text(v.regex(/^a$/i))],
    wrappers: [
      (a) => v.array(a),
      (a) => v.nullable(a),
      (a, b) => v.object({ a, b: v.optional(b) }),
      (a, b) => v.strictObject({ a, b }),
      (a, b) => v.tupleWithRest([a], b),
      (a, b) => v.union([a, b]),
    ],
    accepts: (schema, value) => v.safeParse(schema, value).success,
    convert: (schema) => toJsonSchema(schema, { target: "draft-2020-12", errorMode: "ignore" }),
  },
  TypeBox: {
    plain: [
      ...["uri", "email", "date-time", "duration"].map((format) => Type.String({ format })),
      ...[Type.String({ minLength: 2, maxLength: 3 }), Type.Integer(), Type.Number({ multipleOf: 3 }), named, chain],
      ...[Type.Literal("a"), Type.String({ pattern: "^[a-z]+$" }), Type.Null(), Type.Unknown()],
    ],
    lossy: [],
    wrappers: [
      (a) => Type.Array(a),
      (a) => Type.Record(Type.String(), a),
      (a) => Type.Object({ a, b: Type.Optional(a) }),
      (a, b) => Type.Object({ a, b }, { additionalProperties: false }),
      (a, b) => Type.Tuple([a, b]),
      (a, b) => Type.Union([a, b]),
    ],
    accepts: (schema, value) => Value.Check(schema, value),
    convert: (schema) => schema,
  },
};

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 2 },
    fc.constantFrom(...LEAVES),
    fc.array(tie("value"), { maxLength: 2 }),
    fc.record({ a: tie("value"), b: tie("value") }, { requiredKeys: [] }),
  ),
}));
const alike = LEAVES.flatMap((leaf) => [leaf, [leaf], [leaf, leaf], { a: leaf }, { a: leaf, b: leaf }]);
const VALUES = JSON.parse(JSON.stringify([...alike, ...(await fc.sample(value, { seed: 1, numRuns: 200 }))]));

describe.each(Object.entries(LIBRARIES))("%s", (_, { plain, lossy, wrappers, accepts, convert }) => {
  function compare(schema) {
    const json = JSON.stringify(convert(schema));
    const registry = checkSchema(JSON.parse(json));
    const accepted = VALUES.filter((each) => accepts(schema, each));
    return { json, accepted, refused: accepted.filter((each) => !registry.accepts(each)) };
  }

  test("plain schemas give no warning, and the registry takes all that they do", () => {
    for (const schema of plain) {
      const { json, accepted, refused } = compare(schema);
      expect(accepted.length, json).toBeGreaterThan(0);
      expect([inexpressible(schema), refused], json).toEqual([[], []]);
    }
  });

  test("however schemas are nested, the registry refuses what they take only after a warning", async () => {
    const { schema } = fc.letrec((tie) => ({
      schema: fc.oneof(
        { maxDepth: 2 },
        fc.constantFrom(...plain, ...lossy),
        fc.tuple(fc.constantFrom(...wrappers), tie("schema"), tie("schema")).map(([wrap, a, b]) => wrap(a, b)),
      ),
    }));
    for (const each of lossy) expect(compare(each).refused.length, compare(each).json).toBeGreaterThan(0);
    for (const each of [...lossy, ...(await fc.sample(schema, { seed: 2, numRuns: 300 }))]) {
      const { json, refused } = compare(each);
      if (inexpressible(each).length === 0) expect(refused, json).toEqual([]);
    }
  });
});

describe("a pattern that is valid only without the flag u", () => {
  test.each([
    "^\\d{3}\\-\\d{4}$",
    "^[\\w-.]+$",
    "^[.-\\w]+$",
    "^{a}$",
    "^a\\.b\\-c]?$",
    "^[\\_\\ a-b]+\\:?$",
    "^[\\--c]+\\@?$",
  ])("%s matches what it does there", (pattern) => {
    const registry = checkSchema({ pattern });
    expect(TEXTS.filter((each) => registry.accepts(each))).toEqual(TEXTS.filter((each) => RegExp(pattern).test(each)));
  });

  test("is refused if it escapes a letter that means something in another language", () => {
    expect(() => checkSchema({ pattern: "\\Aa\\-" })).toThrow(/pattern .* is not a regular expression/);
  });
});

describe("an $id", () => {
  test("is not looked for in examples", () => {
    expect(checkSchema({ examples: [{ id: "http://" }] }).accepts(1)).toBe(true);
  });

  test("may be repeated with its subschema, but not name two that differ", () => {
    const twice = (other) => JSON.parse(JSON.stringify({ properties: { x: named, y: { ...named, ...other } } }));
    const registry = checkSchema(twice({ title: "Y" }));
    expect([{ y: { a: "" } }, { y: { a: 1 } }].map((each) => registry.accepts(each))).toEqual([true, false]);
    expect(() => checkSchema(twice({ required: ["a"] }))).toThrow(/Duplicate schema URI/);
  });

  test.each([
    ["http://json-schema.org/draft-07/schema#", 1],
    ["https://json-schema.org/draft/2020-12/schema", "a"],
  ])("beside a $ref counts as %s says", ($schema, fitting) => {
    const registry = checkSchema({
      $schema,
      $id: "https://example.com/outer/",
      definitions: { outer: { $id: "it", type: "number" }, inner: { $id: "/inner/it", type: "string" } },
      allOf: [{ $id: "/inner/", $ref: "it" }],
    });
    expect([1, "a"].filter((each) => registry.accepts(each))).toEqual([fitting]);
  });
});
