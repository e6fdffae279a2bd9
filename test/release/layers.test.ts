import { globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path/posix";
import { expect, test } from "vitest";

const BASE = ["src/events", "src/protocol", "src/handlers"];
const IN_PAGES = (path) => path.startsWith("src/") && !/^src\/(node|testing|react|otel)\//.test(path);
const within = (folders) => (path) => folders.some((folder) => path.startsWith(`${folder}/`));

/** For each folder, the first that fits: what it may import from outside itself. */
const LAYERS = [
  ["src/events", () => false],
  ["src/protocol", within(["src/events"])],
  ["src/handlers", within(BASE)],
  ["src/bus", within(BASE)],
  ["src/client", within([...BASE, "src/bus"])],
  ["src/node", (path) => IN_PAGES(path) || path.startsWith("node:")],
  ["src/testing", (path) => IN_PAGES(path) || path.startsWith("node:")],
  ["src/react", IN_PAGES],
  ["src/otel", IN_PAGES],
  ["worker", within(BASE)],
  // The pages use the package by its name, as anyone else would.
  ["web", () => false],
  ["examples", (path) => path.startsWith("node:")],
];

/** The project's files and Node's modules that `text` imports, types included. */
function importsOf(file, text) {
  return [...text.matchAll(/(?:\bfrom|\bimport\(?) ?"((?:\.|node:)[^"]*)"/g)].map(([, specifier]) =>
    specifier.startsWith(".") ? join(dirname(file), specifier) : specifier,
  );
}

function breaches(file, text) {
  const [folder, allows] = LAYERS.find(([name]) => file.startsWith(`${name}/`)) ?? [dirname(file), IN_PAGES];
  const isOwn = (path) => folder !== "src" && path.startsWith(`${folder}/`);
  return importsOf(file, text)
    .filter((path) => !isOwn(path) && !allows(path))
    .map((path) => `${file} imports ${path}`);
}

test("imports point one way, toward events and protocol", () => {
  const files = globSync("{src,worker,web,examples}/**/*.{ts,tsx}").map((file) => file.replaceAll("\\", "/"));
  expect(files.length).toBeGreaterThan(100);
  expect(files.flatMap((file) => breaches(file, readFileSync(file, "utf8")))).toEqual([]);
});

test.each([
  ["worker/log/log.ts", "../../src/client/topic.ts"],
  ["src/events/event.ts", "../protocol/errors.ts"],
  ["src/client/topic.ts", "../projection/index.ts"],
  ["src/projection/index.ts", "node:fs"],
  ["src/index.ts", "./node/cli/main.ts"],
  ["web/demo/main.ts", "../../src/client/topic.ts"],
])("%s may not import %s", (file, specifier) => {
  expect(breaches(file, `import type { A } from "${specifier}";`)).toHaveLength(1);
});
