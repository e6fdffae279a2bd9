import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Readable } from "node:stream";
import { gzipSync, zstdCompressSync } from "node:zlib";
import * as fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { decodeStream } from "../../src/node/cli/decode.ts";
import { Input } from "../../src/node/cli/input.ts";
import { Scanner } from "../../src/node/cli/scanner.ts";

const folder = await mkdtemp(join(tmpdir(), "tidelog-input-"));
afterAll(() => rm(folder, { recursive: true }));

async function read(content, encoding = undefined) {
  const path = join(folder, "events.json");
  await writeFile(path, content);
  const input = await Input.open(path, { encoding, signal: new AbortController().signal });
  return (await Array.fromAsync(input.records((text) => text))).flat();
}

const VALUES = [{ type: "a", data: { name: 'Zoë "😀" \\', list: [1, "]"] } }, { type: "b" }];
const CLEAN = VALUES.map((value) => `${JSON.stringify(value)}\n`).join("");
const utf16 = (text) => Buffer.from(text, "utf16le");

test.each(
  Object.entries({
    "a byte-order mark": `\ufeff${CLEAN}`,
    "a mark on each line, from joined files": CLEAN.replace(/^\{/gm, "\ufeff{"),
    "UTF-16 and CRLF": utf16(`\ufeff${CLEAN.replaceAll("\n", "\r\n")}`),
    "big-endian UTF-16": utf16(`\ufeff${CLEAN}`).swap16(),
    "UTF-16 without a mark": utf16(CLEAN),
    gzip: gzipSync(CLEAN),
    "two gzips, joined": Buffer.concat([gzipSync(CLEAN.slice(0, 9)), gzipSync(CLEAN.slice(9))]),
    "gzipped UTF-16": gzipSync(utf16(`\ufeff${CLEAN}`)),
    "CR alone": CLEAN.replaceAll("\n", "\r"),
    "blank lines": `\n \t\n${CLEAN.replaceAll("\n", " \n\n")}`,
    "no last line end": CLEAN.trimEnd(),
    "one array": JSON.stringify(VALUES),
    "an indented array": JSON.stringify(VALUES, null, "\t").replaceAll("\n", "\r\n"),
    "indented values": VALUES.map((value) => JSON.stringify(value, null, 2)).join("\n"),
  }),
)("a file with %s reads as a clean one does", async (_, content) => {
  const records = await read(content);
  expect(records.map(({ text }) => JSON.parse(text))).toEqual(VALUES);
  expect(records.map(({ text }) => text).join()).not.toMatch(/[\r\n]/);
});

test.each([
  ["a stray word", `${CLEAN}\noops\n${CLEAN}`, /line 4: This is not valid JSON/],
  ["a missing brace", `{}\r\n\r\n{"a":1\r\n${CLEAN}`, /line 3: The value is never closed/],
  ["a missing quote", `{}\n{"a":"b}\n${CLEAN}`, /line 2: A string is not closed/],
  ["a brace too many", `{}\n{}}\n`, /line 2: This is not valid JSON/],
  ["a bad element", `[\n{},\n{\n"a": nope\n}\n]`, /line 3: This is not valid JSON/],
  ["an array that is cut short", `[\n{},\n{}`, /line 3: The array is never closed/],
  ["two arrays", "[1]\n[2]\n", /line 2: More follows the array/],
  ["a decimal comma", "1,5\n", /line 1: This is not valid JSON/],
  ["a code page", Buffer.from('{}\n{\n"a":"Zoë"}\n', "latin1"), /line 3: The text is not valid utf-8.*--encoding/],
  ["half a character", Buffer.from('{}\n"ë').subarray(0, -1), /line 2: The text is not valid utf-8/],
  ["another compression", zstdCompressSync(CLEAN), /compressed/],
  ["a gzip that is cut short", gzipSync(CLEAN).subarray(0, -9), /damaged or cut short/],
  ["no end", `{}\n{"a":${" ".repeat(5_000_000)}`, /line 2: The value is not closed within/],
])("%s is named by its line", async (_, content, message) => {
  await expect(read(content)).rejects.toThrow(message);
});

test("a code page is read once it is named, and an empty file has no values", async () => {
  expect(await read(Buffer.from('"Zoë"', "latin1"), "windows-1252")).toEqual([{ text: '"Zoë"', line: 1 }]);
  expect(await read("")).toEqual([]);
});

test("any values come back whole, wherever the bytes are cut", async () => {
  const layout = fc.record({
    asArray: fc.boolean(),
    indent: fc.nat(2),
    wide: fc.boolean(),
    size: fc.integer({ min: 1, max: 9 }),
  });
  const values = fc.array(fc.jsonValue({ stringUnit: "grapheme", maxDepth: 3 }), { maxLength: 5 });
  const property = fc.asyncProperty(values, layout, async (rest, { asArray, indent, wide, size }) => {
    const all = [{}, ...rest];
    const show = (value) => JSON.stringify(value, null, indent);
    const bytes = Buffer.from(`\ufeff${asArray ? show(all) : all.map(show).join("\r\n")}`, wide ? "utf16le" : "utf8");
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, n) =>
      bytes.subarray(n * size, (n + 1) * size),
    );
    const scanner = new Scanner();
    const found = [];
    const keep = ({ text }) => found.push(JSON.parse(text));
    for await (const piece of decodeStream(Readable.from(chunks))) scanner.push(piece, keep);
    scanner.end(keep);
    expect(JSON.stringify(found)).toBe(JSON.stringify(all));
  });
  await fc.assert(property, { seed: 10, numRuns: 150 });
});
