// Faults planted in a copy of a run's own history, to show that the checker would have caught them.
import { KEPT } from "./history.ts";

const swapped = (list, a, b) => list.with(a, list[b]).with(b, list[a]);

function inLog(history, outcome) {
  const at = history.log.findLastIndex((n) => history.sent[n].outcome === outcome && !history.sent[n].due);
  return { at, n: history.log[at] };
}

function withRun(history, change) {
  const { runs, ...rest } = history.subscriptions.find(({ topic }) => topic === KEPT);
  const longest = runs.toSorted((a, b) => b.length - a.length)[0];
  return { subscriptions: [{ ...rest, runs: runs.map((run) => (run === longest ? change(run) : run)) }] };
}

function withoutGaps({ subscriptions }) {
  const events = (run) => run.filter((step) => step.length > 1);
  return { subscriptions: subscriptions.map((one) => ({ ...one, runs: one.runs.map(events) })) };
}

/** What is planted, the promise that it breaks, and the members of the history that it replaces. */
export const PLANTS = [
  ["a lost publish", "acknowledged once", (h) => ({ log: h.log.toSpliced(inLog(h, "acked").at, 1) })],
  ["a lost enqueue", "enqueued once", (h) => ({ log: h.log.toSpliced(inLog(h, "enqueued").at, 1) })],
  ["a duplicate in the log", "enqueued once", (h) => ({ log: [...h.log, inLog(h, "enqueued").n] })],
  [
    "a page's events reordered",
    "one order",
    (h) => {
      const { at, n } = inLog(h, "enqueued");
      const before = h.log.findIndex((m) => h.sent[m].page === h.sent[n].page && !h.sent[m].due);
      // With no other witness, so that only the page's own order can tell.
      return {
        log: swapped(h.log, before, at),
        subscriptions: [],
        sent: h.sent.map((one) => ({ ...one, position: 0 })),
      };
    },
  ],
  ["a skipped delivery", "misses nothing", (h) => withRun(h, (run) => run.toSpliced(5, 1))],
  ["a gap that was not reported", "misses nothing", withoutGaps],
  ["a repeated delivery", "misses nothing", (h) => withRun(h, (run) => run.toSpliced(5, 0, run[5]))],
  ["a reader with another order", "one order", (h) => withRun(h, (run) => run.with(5, [run[5][0], run[6][1]]))],
  [
    "an event applied twice",
    "applied once",
    (h) => ({ projections: h.projections.map((states) => [{ count: 2, hash: h.log[0] * 32 }, ...states]) }),
  ],
  ["an event that no member handled", "groups", (h) => ({ handled: h.handled.slice(1) })],
  ["a key out of order", "groups", (h) => ({ handled: h.handled.toReversed() })],
];
