import { test } from "vitest";
import { expectToCompile } from "../support/compile.ts";

test("what should compile does, and what should not does not", () => expectToCompile("test/events/types"));
