// Random work on a topic, against a model of it. `MODEL_SEEDS=100` runs that many seeds of each case.
import { describe, test } from "vitest";
import { range, useServer } from "../groups/setup.ts";
import { Run } from "./run.ts";
import { ID_WINDOW, RETENTION_AGE } from "./time.ts";

const world = useServer({ worker: `${import.meta.dirname}/still-worker.ts` });

const SEEDS = Number(process.env.MODEL_SEEDS ?? 1);
const STEPS = 60;
const ODDS = { publish: 12, work: 8, pass: 6, seek: 3, replay: 2, cancel: 2, hibernate: 1 };
const URN = Object.entries(ODDS).flatMap(([step, odds]) => Array(odds).fill(step));

const UPKEEP = [
  { compaction: true },
  { retention: { count: 8, age: RETENTION_AGE } },
  { compaction: true, retention: { count: 3 } },
  { compaction: true, retention: { count: 5, age: RETENTION_AGE } },
];
const CASES = UPKEEP.flatMap((upkeep) => [upkeep, { ...upkeep, partitions: 3 }]);

describe.each(CASES.map((settings, at) => [settings, at]))("a topic with %j", (settings, at) => {
  test.each(range(SEEDS).map((n) => 1 + at + n * CASES.length))("does as the model does (seed %i)", async (seed) => {
    const run = await Run.start(world.server, { ...settings, deduplicationWindow: ID_WINDOW }, seed);
    try {
      await run.join();
      for (const step of range(STEPS)) await (step === 10 ? run.join(["x"]) : run[run.pick(URN)]());
      await run.finish();
    } catch (error) {
      console.error(run.steps.join("\n"));
      throw error;
    }
  });
});
