import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";

test("the drivers' own types fit, and an outbox's events are checked", () => {
  const tsc = ["node_modules/typescript/bin/tsc", "-p", "test/bridges/types"];
  expect(spawnSync(process.execPath, tsc, { encoding: "utf8" })).toMatchObject({ stdout: "", status: 0 });
});
