import { spawnSync } from "node:child_process";
import { expect } from "vitest";

/** Runs `tsc` on a project, or with `flags` on one file, which must have no errors. Each `@ts-expect-error` in it must meet one. */
export function expectToCompile(project, flags = ["-p"]) {
  const tsc = ["node_modules/typescript/bin/tsc", ...flags, project];
  const { status, stdout } = spawnSync(process.execPath, tsc, { encoding: "utf8" });
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
}
