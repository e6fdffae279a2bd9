import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";

test("typed sagas fit createWorker, and mistakes in them do not compile", () => {
  const tsc = ["node_modules/typescript/bin/tsc", "-p", "test/sagas/types"];
  const { status, stdout } = spawnSync(process.execPath, tsc, { encoding: "utf8" });
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
});
