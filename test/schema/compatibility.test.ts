import * as fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import { breaksBetween } from "../../worker/features/schemas/compatibility.ts";
import { checkSchema } from "../../worker/features/schemas/validator.ts";

const validatorOf = (schema) =>
  checkSchema(JSON.parse(JSON.stringify(schema["~standard"] ? z.toJSONSchema(schema, { io: "input" }) : schema)));
const breaks = (before, after) => [
  ...new Set(breaksBetween(validatorOf(before), validatorOf(after)).map(({ breaks, path }) => `${breaks} ${path}`)),
];
const id = z.string();
const tree = (leaf) => ({
  $ref: "#/$defs/node",
  $defs: {
    node: { type: "object", properties: { leaf, children: { type: "array", items: { $ref: "#/$defs/node" } } } },
  },
});
const payment = (more) =>
  z.discriminatedUnion("kind", [z.object({ kind: z.literal("cash") }), z.object({ kind: z.literal("card"), ...more })]);

test.each([
  ["an optional property is added", z.object({ id }), z.object({ id, note: id.optional() }), []],
  ["an optional property is dropped", z.object({ id, note: id.optional() }), z.object({ id }), []],
  ["a property with a default is added", z.object({ id }), z.object({ id, note: id.default("") }), []],
  ["only a description changes", z.object({ id }), z.object({ id: id.describe("The order") }), []],
  ["one case of a union gains an optional property", payment({}), payment({ last: id.optional() }), []],
  [
    "a union is written as a list of types",
    { anyOf: [{ type: "string" }, { type: "null" }] },
    { type: ["null", "string"] },
    [],
  ],
  [
    "a schema moves behind a reference",
    { type: "string" },
    { $ref: "#/$defs/a", $defs: { a: { type: "string" } } },
    [],
  ],
  ["a recursive schema gains a title", tree({ type: "string" }), tree({ type: "string", title: "Leaf" }), []],
  ["a required property is added", z.object({ id }), z.object({ id, note: id }), ["old data data.note"]],
  ["a required property becomes optional", z.object({ id }), z.object({ id: id.optional() }), ["old readers data.id"]],
  [
    "a closed object gains a property",
    z.strictObject({ id }),
    z.strictObject({ id, note: id.optional() }),
    ["old readers data.note"],
  ],
  ["an object is closed", z.object({ id }), z.strictObject({ id }), ["old data data.*"]],
  [
    "a type changes",
    z.array(z.object({ id })),
    z.array(z.object({ id: z.number() })),
    ["old data data.*.id", "old readers data.*.id"],
  ],
  ["an enum grows", z.enum(["a"]), z.enum(["a", "b"]), ["old readers data"]],
  ["a value becomes nullable", z.object({ id }), z.object({ id: id.nullable() }), ["old readers data.id"]],
  ["a bound tightens", z.number().min(0), z.number().gt(0), ["old data data"]],
  ["a number becomes whole", { type: "number" }, { type: "integer" }, ["old data data"]],
  ["a format is added", id, z.email(), ["old data data"]],
  ["one case of a union gains a required property", payment({}), payment({ last: id }), ["old data data.last"]],
  ["a tuple's item changes", z.tuple([id, id]), z.tuple([id, id.min(1)]), ["old data data.1"]],
  ["a record's values change", z.record(id, id), z.record(id, id.max(3)), ["old data data.*"]],
  [
    "a recursive schema changes",
    tree({ type: "string" }),
    tree({ type: "string", minLength: 1 }),
    ["old data data.leaf"],
  ],
  [
    "a keyword that is not understood is added",
    { type: "string" },
    { type: "string", not: { const: "" } },
    ["old data data"],
  ],
  [
    "a property named like one of Object's is required",
    { type: "object" },
    { type: "object", required: ["constructor"] },
    ["old data data.constructor"],
  ],
])("when %s", (_, before, after, expected) => {
  expect(breaks(before, after)).toEqual(expected);
});

test("schemas that would take too long to compare are refused, not waved through", () => {
  const doubling = (leaf) => {
    const level = (_, at) => [
      `d${at}`,
      { properties: { a: { $ref: `#/$defs/d${at + 1}` }, b: { $ref: `#/$defs/d${at + 1}` } } },
    ];
    return validatorOf({
      $ref: "#/$defs/d0",
      $defs: { ...Object.fromEntries(Array.from({ length: 40 }, level)), d40: leaf },
    });
  };
  const [reason] = breaksBetween(doubling({ type: "string" }), doubling({ type: "string", title: "Leaf" }));
  expect(reason.message).toContain("too intricate");
});

test("no value tells apart two schemas in a direction that is called safe", async () => {
  const small = fc.integer({ min: 0, max: 3 });
  const some = (model, requiredKeys = ["type"]) => fc.record(model, { requiredKeys });
  const { schema } = fc.letrec((tie) => ({
    schema: fc.oneof(
      { maxDepth: 2 },
      some({ type: fc.constantFrom("number", "integer"), minimum: small, exclusiveMaximum: small }),
      some({ type: fc.constantFrom("string", ["string", "null"]), minLength: small, maxLength: small }),
      some({ enum: fc.subarray([1, "a", null, "abc"], { minLength: 1 }) }, ["enum"]),
      some({ type: fc.constant("array"), items: tie("schema"), prefixItems: fc.tuple(tie("schema")), maxItems: small }),
      some({ anyOf: fc.tuple(tie("schema"), tie("schema")) }, ["anyOf"]),
      some({ allOf: fc.tuple(tie("schema"), tie("schema")) }, ["allOf"]),
      some({ type: fc.constant("object"), properties: fc.record({ a: tie("schema") }), required: fc.subarray(["a"]) }, [
        "type",
        "properties",
      ]),
    ),
  }));
  const leaves = [null, true, -1, 0, 0.5, 1, 2, 2.5, 3, "", "a", "ab", "abc", "abcd", [], {}];
  const values = leaves.flatMap((leaf) => [leaf, [leaf], { a: leaf }, [1, leaf], ["a", leaf, leaf, leaf]]);
  const validators = (await fc.sample(schema, { seed: 7, numRuns: 90 })).map(validatorOf);
  const accepted = validators.map((validator) => values.map((value) => validator.accepts(value)));
  let safe = 0;
  for (const [i, before] of validators.entries()) {
    for (const [j, after] of validators.entries()) {
      if (i === j || breaksBetween(before, after).some(({ breaks }) => breaks === "old data")) continue;
      safe++;
      const lost = values.filter((_, at) => accepted[i][at] && !accepted[j][at]);
      expect(lost, JSON.stringify([before.root, after.root])).toEqual([]);
    }
  }
  expect(safe).toBeGreaterThan(200);
});
