import { pageWith } from "../events/in-page.ts";
import { launchBrowser } from "../support/browser.ts";

const CONTENDERS = ["tidelog", "eventemitter3", "mitt", "nanoevents", "native"];
/** Listeners for each type, and emits in one timed round: about 20 ms, since the page's clock is coarse. */
const CASES = [
  [1, 640_000],
  [5, 256_000],
  [100, 19_200],
];
const NATIVE_SLOWER_BY = 25;
const WARM_UP_ROUNDS = 3;
const ROUNDS = 21;

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const rounded = (value, digits = 1) => Number(value.toFixed(digits));
const emits = (page, ...args) => page.evaluate((given) => bench.timeEmits(...given), args);

async function compareEmits(pages) {
  const times = CASES.map(() => CONTENDERS.map(() => []));
  for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
    for (const [row, [listeners, count]] of CASES.entries()) {
      // Contenders take turns within a round, so that a busy spell on the machine falls on all of them.
      for (const [column, name] of CONTENDERS.entries()) {
        const { ns } = await emits(
          pages[column],
          name,
          listeners,
          name === "native" ? count / NATIVE_SLOWER_BY : count,
        );
        if (round >= 0) times[row][column].push(ns);
      }
    }
  }
  const table = {};
  for (const [row, [listeners]] of CASES.entries()) {
    const work = await Promise.all(CONTENDERS.map((name, column) => emits(pages[column], name, listeners, 1000)));
    if (new Set(work.map(({ sum }) => sum)).size !== 1) throw new Error("The contenders did not do the same work");
    for (const [label, pick] of Object.entries({ least: (values) => Math.min(...values), median })) {
      const ns = Object.fromEntries(CONTENDERS.map((name, column) => [name, rounded(pick(times[row][column]))]));
      const ratios = {
        "÷ eventemitter3": rounded(ns.tidelog / ns.eventemitter3, 2),
        "× native": rounded(ns.native / ns.tidelog),
      };
      table[`${listeners}, ${label}`] = { ...ns, ...ratios };
    }
  }
  return table;
}

async function measureChurn(page) {
  const table = {};
  for (const count of [25_000, 100_000, 400_000]) {
    const times = [];
    for (let round = 0; round < 5; round++) times.push(await page.evaluate((n) => bench.timeChurn(n), count));
    table[count] = { ms: rounded(median(times)), "ns a listener": rounded((median(times) * 1e6) / count, 0) };
  }
  return table;
}

export async function run(): Promise<void> {
  const browser = await launchBrowser();
  try {
    const source = 'export * from "./test/bench/dispatch-page.ts"';
    const pages = await Promise.all(CONTENDERS.map(() => pageWith(browser, "bench", source)));
    console.log(`ns for one emit in Chromium ${browser.version()}, by listeners a type; 8 types, ${ROUNDS} rounds`);
    console.log("Goals: at most 1.25 times eventemitter3's time, at least 20 times the speed of native");
    console.table(await compareEmits(pages));
    console.log("Adding listeners, emitting once and removing them; median of 5");
    console.table(await measureChurn(pages[0]));
  } finally {
    await browser.close();
  }
}
