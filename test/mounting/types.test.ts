import { test } from "vitest";
import { expectToCompile } from "../support/compile.ts";

const PLAIN = ["--ignoreConfig", "--noEmit", "--strict", "--module", "preserve", "--target", "es2022"];

test.each([
  ["page", []],
  ["node", ["--lib", "es2022", "--types", "node"]],
  ["worker", ["--lib", "es2022", "--types", "@cloudflare/workers-types"]],
])("a %s project compiles against the built package, with no skipLibCheck and no further lib", (name, platform) =>
  expectToCompile(`test/mounting/types/${name}.ts`, [...PLAIN, ...platform]),
);
