import { expect } from "vitest";
import { FAILING_DEPTH, MAX_SUBREQUESTS } from "../support/meter/limits.ts";
import { takeReadings } from "../support/meter/read.ts";

/** Since the readings were last taken, the meter has refused no call, and no object has called itself. */
export async function expectWithinLimits(server) {
  const { deepest, mostSubrequests, selfCallers } = await takeReadings(server);
  expect.soft(selfCallers, "objects that called themselves").toEqual([]);
  expect.soft(deepest, "the deepest call").toBeLessThan(FAILING_DEPTH);
  expect(mostSubrequests, "subrequests").toBeLessThanOrEqual(MAX_SUBREQUESTS);
}
