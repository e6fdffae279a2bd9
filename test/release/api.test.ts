// A released name or type may be added to, and never taken away. After an addition: `npx vitest run test/release -u`.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { publicDeclarations } from "./declarations.ts";

const entries = Object.entries(JSON.parse(readFileSync("package.json", "utf8")).exports)
  .filter(([, target]) => target.types)
  .map(([path, { types }]) => [path.slice(2) || "tidelog", types]);
const [[, main]] = entries;

test.each(entries)("the public types of %s are those that were released", async (name, types) => {
  const { exported, declarations } = publicDeclarations(types);
  const inMain = new Set(types === main ? [] : publicDeclarations(main).declarations.map(({ text }) => text));
  const texts = declarations.map(({ text }) => text).filter((text) => !inMain.has(text));
  expect(texts.filter((text) => /\bany\b/.test(text.replace(/"[^"\n]*"/g, "")))).toEqual([]);
  const snapshot = [`Exports:\n${exported.map((one) => `  ${one}\n`).join("")}`, ...texts, ""].join("\n");
  await expect(snapshot).toMatchFileSnapshot(`../fixtures/api/${name}.txt`);
});
