// The build shortens some members' names, and most tests run on the source, where it has not.
import { globSync, readFileSync } from "node:fs";
import { buildSync } from "esbuild";
import { describe, expect, onTestFinished, test } from "vitest";
import * as built from "../../dist/lib/src/index.js";
import { INTERNAL_NAMES } from "../../scripts/internal-names.ts";
import * as source from "../../src/index.ts";
import { range, useServer } from "../client/fixture.ts";
import { QUICK } from "../support/page.ts";

const setUp = useServer();
const textOf = (pattern) => globSync(pattern).reduce((text, file) => text + readFileSync(file, "utf8"), "");
const membersUsedIn = (pattern) =>
  buildSync({ entryPoints: globSync(pattern), outdir: "/", write: false, mangleProps: /./, mangleCache: {} })
    .mangleCache;

describe("no name that the build shortens", () => {
  test.each([
    ["is in the public types", "test/fixtures/api/*.txt"],
    ["is in the protocol", "src/protocol/*.ts"],
    ["is the platform's", "node_modules/@typescript/*/lib/lib.{dom,es,webworker}*.d.ts"],
  ])("%s", (_, files) => {
    const members = new Set(textOf(files).match(/\b\w+(?=\??[:(<])/g));
    expect(members).toContain("name");
    expect(INTERNAL_NAMES.filter((name) => members.has(name))).toEqual([]);
  });

  test("is used as text, or by code that the Worker or another copy of the library shares", () => {
    const shared = membersUsedIn("src/{events,protocol,handlers,bus}/**/*.ts");
    const code = textOf("src/**/*.ts");
    expect(shared).toHaveProperty("route");
    expect(INTERNAL_NAMES.filter((name) => name in shared || code.includes(`"${name}"`))).toEqual([]);
  });

  test("is used by code that calls other libraries or writes files, except to reach a client's session", () => {
    const used = membersUsedIn("src/{node,otel}/**/*.ts");
    expect(INTERNAL_NAMES.filter((name) => name in used)).toEqual(["session"]);
  });
});

/** The names of all members, at any depth, of what a client of `library` stores. */
async function namesStoredBy(library) {
  const { proxy, log } = await setUp();
  const memory = library.memoryStore();
  const names = new Set();
  const note = (name, value) => names.add(name) && value;
  const noting = (transaction) => ({
    ...transaction,
    put: (key, value) => JSON.stringify(value, note) && transaction.put(key, value),
  });
  const store = { ...memory, transact: (mode, work) => memory.transact(mode, (given) => work(noting(given))) };
  const client = library.connect({ url: proxy.url, user: "ann", store, ...QUICK });
  onTestFinished(() => client.close());
  client.lifecycle.on("error", () => {});
  const topic = client.topic(log.name);
  await Promise.all(range(4).map((n) => topic.publish(n % 2 ? "odd" : "even", n)));
  await expect(topic.publish("odd", 5, { key: "k", expectedVersion: 9 })).rejects.toThrow();
  for (const types of [["odd"], ["odd", "even"]]) {
    const subscription = topic.subscribe({ name: "s", from: "start", types, cache: true, retry: { attempts: 1 } });
    subscription.on("odd", () => Promise.reject(new Error("No")));
    await subscription.ready;
    await subscription.close();
  }
  const sum = library.project(topic, { name: "sum", initial: 0, reduce: (total, { data }) => total + data });
  await sum.ready;
  await sum.close();
  return [...names].sort();
}

test("the built library stores its data under the names that the source does", async () => {
  const names = await namesStoredBy(source);
  expect(names).toEqual(expect.arrayContaining(["lines", "until", "batches", "place", "recipe"]));
  expect(await namesStoredBy(built)).toEqual(names);
});

test("the built library exports what the source does, and its classes and functions keep their names", () => {
  const namesIn = (library) =>
    Object.fromEntries(Object.entries<{ name?: string }>(library).map(([key, { name }]) => [key, name]));
  expect(namesIn(built)).toEqual(namesIn(source));
  expect(built.TidelogError.name).toBe("TidelogError");
});
