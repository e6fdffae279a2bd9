const schema = { $ref: "#" };
const schemaList = { type: "array", items: schema };
const typeName = { enum: ["null", "boolean", "integer", "number", "string", "array", "object"] };
const names = { type: "array", items: { type: "string" } };

function each(keywords: string, demand: unknown): Record<string, unknown> {
  return Object.fromEntries(keywords.split(" ").map((keyword) => [keyword, demand]));
}

function listOr(list: unknown, single: unknown): unknown {
  return { anyOf: [list, single] };
}

/** What the keywords of all four drafts must look like. The validator would ignore or trip over anything else. */
export const META_SCHEMA: Record<string, unknown> = {
  type: ["object", "boolean"],
  properties: {
    type: listOr({ type: "array", items: typeName }, typeName),
    items: listOr(schemaList, schema),
    enum: { type: "array" },
    required: names,
    pattern: { type: "string" },
    patternProperties: { type: "object", additionalProperties: schema },
    dependentRequired: { type: "object", additionalProperties: names },
    dependencies: { type: "object", additionalProperties: listOr(names, schema) },
    uniqueItems: { type: "boolean" },
    multipleOf: { type: "number", exclusiveMinimum: 0 },
    // The validator does not follow these, so they would let anything through.
    ...each("$dynamicRef $recursiveRef", false),
    ...each("$schema $id $ref $anchor format", { type: "string" }),
    ...each("minimum maximum", { type: "number" }),
    ...each("exclusiveMinimum exclusiveMaximum", { type: ["number", "boolean"] }),
    ...each("minLength maxLength minItems maxItems minProperties maxProperties minContains maxContains", {
      type: "integer",
      minimum: 0,
    }),
    ...each("allOf anyOf oneOf prefixItems", schemaList),
    ...each("properties $defs definitions dependentSchemas", { type: "object", additionalProperties: schema }),
    ...each("not if then else contains propertyNames", schema),
    ...each("additionalProperties additionalItems unevaluatedProperties unevaluatedItems", schema),
  },
};
