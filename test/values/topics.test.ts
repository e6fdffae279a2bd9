import { expect, test } from "vitest";
import { useNodeAndChromium } from "../support/scenarios.ts";
import { FAILURES, SCENARIOS } from "./scenarios.ts";

const run = useNodeAndChromium("test/values/scenarios.ts");

test.each(Object.keys(SCENARIOS))("whatever %s throws, only that event fails, and it is reported", async (name) => {
  const expected = { reported: FAILURES, setAside: FAILURES, goesOn: true };
  expect(await run({ name })).toEqual({ node: expected, chromium: expected });
});
