// `npm run soak -- --seed 7 --events 1000000 --faults 500`. The seed fixes the work and the faults, not their timing.
import { parseArgs } from "node:util";
import { check } from "./checker.ts";
import { PLANTS } from "./plants.ts";
import { soak } from "./run.ts";

const number = (value) => ({ type: "string", default: `${value}` });
const { values } = parseArgs({ options: { seed: number(1), events: number(40_000), faults: number(30) } });
const options = Object.fromEntries(Object.entries(values).map(([name, value]) => [name, Number(value)]));
if (!Object.values(options).every(Number.isSafeInteger)) throw new Error("seed, events and faults are whole numbers");

const start = performance.now();
const { history, applied } = await soak(options);
const countBy = (list, label) =>
  Object.fromEntries(Object.entries(Object.groupBy(list, label)).map(([name, all]) => [name, all.length]));
console.log(
  `Seed ${options.seed}: ${history.sent.length} events in ${Math.round((performance.now() - start) / 1000)} s`,
);
console.log({
  faults: applied,
  outcomes: countBy(history.sent, ({ outcome }) => outcome),
  appended: history.tails,
  scheduled: history.sent.filter(({ due }) => due).length,
  gaps: history.subscriptions.flatMap(({ runs }) => runs.flat()).filter((step) => step.length === 1).length,
  deadLetters: history.deadLetters.length,
  uninvited: history.uninvited.length,
});

const broken = check(history);
for (const [promise, cases] of broken) console.log(`BROKEN ${promise}:\n  ${cases.join("\n  ")}`);
if (broken.size > 0) process.exit(1);
console.log("Every promise held");

for (const [name, promise, plant] of PLANTS) {
  const [caught] = check({ ...history, ...plant(history) }).get(promise) ?? [];
  console.log(caught ? `Planted ${name}, and caught it: ${caught}` : `MISSED ${name}`);
  if (!caught) process.exitCode = 1;
}
process.exit();
