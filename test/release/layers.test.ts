import { globSync } from "node:fs";
import { dirname } from "node:path/posix";
import { expect, test } from "vitest";
import { betweenFolders, edgesIn, findCircle } from "./imports.ts";

const BASE = ["src/events", "src/protocol", "src/handlers"];
const IN_PAGES = (path) => path.startsWith("src/") && !/^src\/(node|testing|react|otel|ai)\//.test(path);
const within = (folders) => (path) => folders.some((folder) => path.startsWith(`${folder}/`));

const isIndexOf = (path, ...layers) => layers.some((layer) => path === `worker/${layer}/index.ts`);
const ABOVE_CONTRACT = (path) => within(BASE)(path) || isIndexOf(path, "kernel", "transport", "contract");
/** A feature builds on another only through its own `needs.ts`, and the other's `index.ts`. */
const isNeed = (file, path) =>
  /^worker\/features\/[^/]+\/needs\.ts$/.test(file) && /^worker\/features\/[^/]+\/index\.ts$/.test(path);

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
  ["src/ai", IN_PAGES],
  ["worker/kernel", within(BASE)],
  ["worker/transport", (path) => within(BASE)(path) || isIndexOf(path, "kernel")],
  ["worker/contract", (path) => within(BASE)(path) || isIndexOf(path, "kernel", "transport")],
  ["worker/scale", ABOVE_CONTRACT],
  ...globSync("worker/features/*").map((folder) => [folder.replaceAll("\\", "/"), ABOVE_CONTRACT]),
  ["worker", within(BASE)],
  // The pages use the package by its name, as anyone else would.
  ["web", () => false],
  ["examples", (path) => path.startsWith("node:")],
];

function isBreach([file, path]) {
  const [folder, allows] = LAYERS.find(([name]) => file.startsWith(`${name}/`)) ?? [dirname(file), IN_PAGES];
  const isOwn = folder !== "src" && path.startsWith(`${folder}/`);
  return !isOwn && !allows(path) && !isNeed(file, path);
}

const EDGES = edgesIn("{src,worker,web,examples}/**/*.{ts,tsx}");

test("imports point one way, toward events and protocol, and in the Worker toward its kernel", () => {
  expect(EDGES.length).toBeGreaterThan(1000);
  expect(EDGES.filter(isBreach)).toEqual([]);
});

test.each([
  ["worker/kernel/log/log.ts", "src/client/topic.ts"],
  ["worker/kernel/log/log.ts", "worker/transport/index.ts"],
  ["worker/transport/connection.ts", "worker/features/live/index.ts"],
  ["worker/features/groups/group.ts", "worker/scale/placement.ts"],
  ["worker/features/groups/group.ts", "worker/kernel/admission/commit.ts"],
  ["worker/features/sagas/run.ts", "worker/features/groups/index.ts"],
  ["worker/features/sagas/needs.ts", "worker/features/groups/window.ts"],
  ["worker/scale/router.ts", "worker/features.ts"],
  ["src/events/event.ts", "src/protocol/errors.ts"],
  ["src/client/topic.ts", "src/projection/index.ts"],
  ["src/projection/index.ts", "node:fs"],
  ["src/index.ts", "src/node/cli/main.ts"],
  ["web/demo/main.ts", "src/client/topic.ts"],
])("%s may not import %s", (file, path) => {
  expect(isBreach([file, path])).toBe(true);
});

test("no files import each other in a circle, even for types", () => {
  expect(findCircle(EDGES)).toBeUndefined();
  const back = ["worker/kernel/caller.ts", "worker/kernel/topic.ts"];
  expect(findCircle([...EDGES, back])).toEqual(expect.arrayContaining(back));
});

/** The files beside a folder are both above and below it, so only the folders themselves are compared. */
const amongFolders = (edges) => edges.map(betweenFolders).filter((ends) => !ends.some((end) => /\.tsx?$/.test(end)));

test("no folders import each other in a circle, at any depth", () => {
  expect(findCircle(amongFolders(EDGES))).toBeUndefined();
  const back = ["worker/kernel/storage/state.ts", "worker/kernel/log/row.ts"];
  expect(findCircle(amongFolders([...EDGES, back]))).toContain("worker/kernel/log");
});
