import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";

test("what should compile does, and what should not does not", () => {
  const tsc = ["node_modules/typescript/bin/tsc", "-p", "test/schema/types"];
  const { status, stdout } = spawnSync(process.execPath, tsc, { encoding: "utf8" });
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
});
