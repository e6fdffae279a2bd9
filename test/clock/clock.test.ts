import { describe, expect, test } from "vitest";
import { useNodeAndChromium } from "../support/scenarios.ts";
import { WRONG_CLOCKS } from "../support/wall-clock.ts";
import { SCENARIOS } from "./scenarios.ts";

const run = useNodeAndChromium("test/clock/scenarios.ts");

describe.each(WRONG_CLOCKS)("a clock that is hours %s", (_how, error, by) => {
  test.each(Object.keys(SCENARIOS))("does not affect %s", async (name) => {
    const { node, chromium } = await run({ name, error, by });
    const [, expected] = node;
    expect({ node: node[0], chromium: chromium[0] }).toEqual({ node: expected, chromium: expected });
  });
});
