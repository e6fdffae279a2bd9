// Whether all that one schema lets be written, another can read. It errs toward "no": a keyword that it does not
// understand must be the same in both. Its one leniency is that a writer writes no property that it does not name,
// as otherwise no optional property could ever be added or dropped.

import { quote } from "../../../src/protocol/errors.ts";
import { isRecord } from "../../../src/protocol/json.ts";
import type { JsonSchema, SchemaBreak, SchemaFault } from "../../../src/protocol/schemas.ts";
import { canonical } from "./canonical.ts";
import { flatten, type Keywords, propertiesOf, resolve } from "./flatten.ts";
import { MAX_COMPARISONS } from "./limits.ts";
import { shorten, type Validator } from "./validator.ts";

const TYPES = ["null", "boolean", "number", "string", "array", "object"];
/** The keywords that are understood, by the type of value that they bear on. */
const KEYWORDS: Record<string, string[]> = {
  number: ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"],
  string: ["minLength", "maxLength", "pattern", "format"],
  array: ["minItems", "maxItems", "uniqueItems", "items", "prefixItems", "additionalItems"],
  object: ["minProperties", "maxProperties", "required", "properties", "additionalProperties", "propertyNames"],
};
const TYPED = Object.values(KEYWORDS).flat();
const COMPARED_APART = ["type", "anyOf", "oneOf", "required", "properties", "additionalProperties", "propertyNames"];

const typesOf = ({ type = TYPES }: Keywords): string[] => [type].flat() as string[];
const branchesOf = ({ anyOf, oneOf }: Keywords): JsonSchema[] | undefined => (anyOf ?? oneOf) as JsonSchema[];
const subschema = (value: unknown): JsonSchema => (value ?? true) as JsonSchema;

function withoutBranches(keywords: Keywords): Keywords {
  const { [keywords.anyOf ? "anyOf" : "oneOf"]: _, ...rest } = keywords;
  return rest;
}

/** Orders the ways in which a union's cases miss: first those whose tag fits, then few faults, then deep ones. */
function byNearness(a: SchemaFault[], b: SchemaFault[]): number {
  const tags = (faults: SchemaFault[]): number => faults.filter((fault) => "isTag" in fault).length;
  return tags(a) - tags(b) || a.length - b.length || (b[0]?.path.length ?? 0) - (a[0]?.path.length ?? 0);
}

/** The schema of an array's item at `index`. */
function itemAt({ items, prefixItems, additionalItems }: Keywords, index: number): JsonSchema {
  if (Array.isArray(items)) return subschema(items[index] ?? additionalItems);
  return subschema((prefixItems as unknown[] | undefined)?.[index] ?? items);
}

/** Whether the writer's keywords imply this one of the reader's. */
function implies(writer: Keywords, name: string, wanted: unknown): boolean {
  const [, exclusive, side] = /^(exclusive)?(min|max)/i.exec(name) ?? [];
  if (side && typeof wanted === "number") {
    const sign = side.toLowerCase() === "min" ? 1 : -1;
    const isBeyond = (keyword: string, orAt: boolean): boolean =>
      typeof writer[keyword] === "number" &&
      (sign * writer[keyword] > sign * wanted || (orAt && writer[keyword] === wanted));
    if (!name.endsWith("imum")) return isBeyond(name, true) || (sign > 0 && wanted === 0 && name !== "minContains");
    const [plain, strict] = sign > 0 ? ["minimum", "exclusiveMinimum"] : ["maximum", "exclusiveMaximum"];
    return isBeyond(plain as string, !exclusive) || isBeyond(strict as string, true);
  }
  if (name === "multipleOf") return Number.isInteger((writer.multipleOf as number) / (wanted as number));
  return (name === "uniqueItems" && !wanted) || canonical(writer[name]) === canonical(wanted);
}

class Comparison {
  readonly #writer: Validator;
  readonly #reader: Validator;
  readonly #names: { writer: string; reader: string };
  /** The pairs that are being compared. One that comes up again within itself is taken to fit. */
  readonly #open: [JsonSchema, JsonSchema][] = [];
  #left = MAX_COMPARISONS;

  constructor(writer: Validator, reader: Validator, writerIs: "old" | "new") {
    this.#writer = writer;
    this.#reader = reader;
    this.#names = { writer: `the ${writerIs} schema`, reader: `the ${writerIs === "old" ? "new" : "old"} one` };
  }

  compare(writes: JsonSchema, reads: JsonSchema, path: string): SchemaFault[] {
    const [written, read] = [resolve(writes, this.#writer), resolve(reads, this.#reader)];
    if (this.#open.some(([a, b]) => a === written && b === read)) return [];
    if (--this.#left < 0 || this.#open.length > 256) throw new RangeError("The schemas are too intricate to compare");
    const writer = flatten(written, this.#writer);
    const reader = flatten(read, this.#reader);
    if (!writer) return [];
    if (!reader) return [this.#allows(path, "it")];
    this.#open.push([written, read]);
    const faults = this.#keywords(writer, reader, path);
    this.#open.pop();
    return faults;
  }

  #allows(path: string, what: string): SchemaFault {
    return { path, message: `${this.#names.writer} allows ${what}, and ${this.#names.reader} does not` };
  }

  #keywords(writer: Keywords, reader: Keywords, path: string): SchemaFault[] {
    if (Object.keys(reader).length === 0) return [];
    const values = "const" in writer ? [writer.const] : (writer.enum as unknown[] | undefined);
    if (values) {
      const lost = values.filter(
        (value) => this.#writer.accepts(value, writer) && !this.#reader.accepts(value, reader),
      );
      return lost.map((value) => ({ ...this.#allows(path, quote(value)), isTag: true }));
    }
    const written = branchesOf(writer);
    if (written) {
      return written.flatMap((branch) => this.compare({ allOf: [withoutBranches(writer), branch] }, reader, path));
    }
    return typesOf(writer).flatMap((type) => {
      const read = branchesOf(reader);
      if (!read) return this.#ofType(type, writer, reader, path);
      const rest = withoutBranches(reader);
      const tries = read.map((branch) => this.compare({ ...writer, type }, { allOf: [rest, branch] }, path));
      return tries.sort(byNearness)[0] ?? [this.#allows(path, "it")];
    });
  }

  #ofType(type: string, writer: Keywords, reader: Keywords, path: string): SchemaFault[] {
    const family = type === "integer" ? "number" : type;
    if (!typesOf(reader).some((each) => each === type || each === family)) {
      return [this.#allows(path, `the type ${type}`)];
    }
    const faults = Object.entries(reader).flatMap(([name, wanted]) => {
      const applies = !TYPED.includes(name) || KEYWORDS[family]?.includes(name);
      if (!applies || COMPARED_APART.includes(name) || /^(prefix|additional)?items$/i.test(name)) return [];
      if (implies(writer, name, wanted) && !this.#mayHaveMoved(wanted)) return [];
      const demand = isRecord(wanted) ? quote(name) : `${quote(name)}: ${JSON.stringify(wanted)}`;
      return [{ path, message: `${this.#names.writer} does not ensure ${demand}, which ${this.#names.reader} has` }];
    });
    if (type === "array") return [...faults, ...this.#items(writer, reader, path)];
    return type === "object" ? [...faults, ...this.#properties(writer, reader, path)] : faults;
  }

  /** Equal text proves nothing if it refers to definitions that have changed. */
  #mayHaveMoved(value: unknown): boolean {
    const definitions = ({ root }: Validator): unknown => isRecord(root) && canonical([root.$defs, root.definitions]);
    return JSON.stringify(value).includes('"$ref"') && definitions(this.#writer) !== definitions(this.#reader);
  }

  #items(writer: Keywords, reader: Keywords, path: string): SchemaFault[] {
    const lists = [writer.items, writer.prefixItems, reader.items, reader.prefixItems].filter(Array.isArray);
    const listed = Math.max(0, ...lists.map((list) => list.length));
    const length = Math.min(listed + 1, (writer.maxItems as number | undefined) ?? Infinity);
    return Array.from({ length }, (_, at) =>
      this.compare(itemAt(writer, at), itemAt(reader, at), `${path}.${at < listed ? at : "*"}`),
    ).flat();
  }

  #properties(writer: Keywords, reader: Keywords, path: string): SchemaFault[] {
    const written = propertiesOf(writer);
    const read = propertiesOf(reader);
    const present = new Set(writer.required as string[] | undefined);
    const missing = ((reader.required ?? []) as string[]).filter((name) => !present.has(name));
    const others = subschema(reader.additionalProperties);
    const unnamed = subschema(writer.additionalProperties);
    // A writer that describes its further properties does write them.
    const writesOthers = isRecord(unnamed) && Object.keys(unnamed).length > 0;
    const names = new Set([...written.keys(), ...present, ...(writesOthers ? read.keys() : [])]);
    return [
      missing.map((name) => this.#allows(`${path}.${name}`, "it to be missing")),
      ...Array.from(names, (name) =>
        this.compare(written.get(name) ?? unnamed, read.get(name) ?? others, `${path}.${name}`),
      ),
      this.compare(unnamed, others, `${path}.*`),
      this.compare(
        { allOf: [{ type: "string" }, subschema(writer.propertyNames)] },
        subschema(reader.propertyNames),
        `${path}.*`,
      ),
    ].flat();
  }
}

/** Why `next` cannot safely replace `previous`. Empty if it can. */
export function breaksBetween(previous: Validator, next: Validator): SchemaBreak[] {
  if (canonical(previous.root) === canonical(next.root)) return [];
  const check = (writer: Validator, reader: Validator, breaks: SchemaBreak["breaks"]): SchemaBreak[] => {
    let faults: SchemaFault[];
    try {
      const comparison = new Comparison(writer, reader, writer === previous ? "old" : "new");
      faults = comparison.compare(writer.root, reader.root, "data");
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      faults = [{ path: "data", message: "the schemas are too intricate to be shown compatible" }];
    }
    const distinct = new Map(faults.map((fault) => [JSON.stringify(fault), fault]));
    return Array.from(distinct.values(), ({ path, message }) => ({
      breaks,
      path: shorten(path),
      message: shorten(message),
    }));
  };
  return [...check(previous, next, "old data"), ...check(next, previous, "old readers")];
}
