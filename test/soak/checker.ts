// Holds a history against the promises in `docs/promises.md`.
import { FOLD, isPoison, KEPT, keyOf, OUTBOX_LIMIT } from "./history.ts";

/** For each topic, what is at each position, from all who saw it: the final read, acknowledgements and subscriptions. */
function agreedOrder({ sent, log, subscriptions, tails }, broken) {
  const order = Object.fromEntries(Object.keys(tails).map((topic) => [topic, []]));
  function witness(who, promise, topic, position, n) {
    order[topic][position] ??= n;
    const other = order[topic][position];
    if (other !== n) broken(promise, `${who} has ${n} at ${position} of ${topic}, where others have ${other}`);
  }
  for (const [index, n] of log.entries()) witness("the log", "one order", KEPT, index + 1, n);
  for (const [n, { topic, position }] of sent.entries()) {
    if (position) witness("an acknowledgement", "acknowledged once", topic, position, n);
  }
  for (const { name, topic, runs } of subscriptions) {
    for (const [position, n] of runs.flat()) if (n !== undefined) witness(name, "one order", topic, position, n);
  }
  return order;
}

function checkLog({ sent, log, tails }, order, broken) {
  const times = new Uint8Array(sent.length);
  for (const numbers of [log, ...Object.entries(order).flatMap(([topic, all]) => (topic === KEPT ? [] : [all]))]) {
    const lastOfPage = new Map();
    for (const n of numbers.filter(() => true)) {
      const { page, due } = sent[n];
      times[n]++;
      if (due) continue;
      if (lastOfPage.get(page) > n) broken("one order", `${n} of page ${page} is after ${lastOfPage.get(page)}`);
      lastOfPage.set(page, n);
    }
  }
  const counts = Object.fromEntries(Object.keys(tails).map((topic) => [topic, { sure: 0, maybe: 0 }]));
  for (const [n, { topic, outcome }] of sent.entries()) {
    const promise = outcome === "enqueued" ? "enqueued once" : "acknowledged once";
    const isSure = outcome === "acked" || outcome === "enqueued";
    if (times[n] > 1) broken(promise, `${n} is in ${topic} ${times[n]} times`);
    if (isSure && topic === KEPT && times[n] === 0) broken(promise, `${n} was ${outcome}, and is not in ${topic}`);
    if (outcome === "refused" && times[n] > 0) broken("bounds", `${n} was refused, and is in ${topic}`);
    if (outcome !== "refused") counts[topic][isSure ? "sure" : "maybe"]++;
  }
  // Retention may take an event before anyone has seen it, but the count still tells.
  for (const [topic, { sure, maybe }] of Object.entries(counts)) {
    if (tails[topic] < sure || tails[topic] > sure + maybe) {
      broken("acknowledged once", `${topic} has had ${tails[topic]} events, not ${sure} to ${sure + maybe}`);
    }
  }
}

function checkSubscription({ name, topic, runs }, tail, broken) {
  let reached = 0;
  for (const run of runs) {
    let last;
    for (const [position, n] of run) {
      // After a reload it may go back, to the offset that was stored.
      const follows = last === undefined ? position <= reached + 1 : position === last + 1;
      if (n === undefined && topic === KEPT) broken("misses nothing", `${name} had a gap in a topic that keeps all`);
      if (n !== undefined && !follows) broken("misses nothing", `${name} got ${position} after ${last ?? reached}`);
      last = position;
      reached = Math.max(reached, position);
    }
  }
  if (reached !== tail) broken("misses nothing", `${name} ended at ${reached} of ${tail}`);
}

function checkProjections({ log, projections }, broken) {
  const hashes = [FOLD.initial.hash];
  log.reduce((state, n) => {
    const next = FOLD.step(state, n);
    hashes.push(next.hash);
    return next;
  }, FOLD.initial);
  for (const [index, states] of projections.entries()) {
    const wrong = states.find(({ count, hash }) => hashes[count] !== hash);
    if (wrong)
      broken("applied once", `projection ${index} showed a state that is not the fold of ${wrong.count} events`);
    const { count } = states.at(-1);
    if (count !== log.length) broken("applied once", `projection ${index} ended at ${count} of ${log.length}`);
  }
}

function checkGroup({ log, handled, deadLetters }, broken) {
  const [done, dead] = [new Set(handled), new Set(deadLetters)];
  for (const n of log) {
    const isRight = isPoison(n) ? dead.has(n) && !done.has(n) : done.has(n) && !dead.has(n);
    if (!isRight)
      broken("groups", `${n} was ${done.has(n) ? "" : "not "}handled, and is ${dead.has(n) ? "a" : "no"} dead letter`);
  }
  if (dead.size !== deadLetters.length) broken("groups", "an event is a dead letter twice");
  const positions = new Map(log.map((n, index) => [n, index]));
  const lastOfKey = new Map();
  for (const n of handled) {
    if (lastOfKey.get(keyOf(n)) > positions.get(n)) broken("groups", `${n} was handled after a later event of its key`);
    lastOfKey.set(keyOf(n), positions.get(n));
  }
}

/** For each promise that was broken, the first few cases. */
export function check(history) {
  const found = new Map();
  function broken(promise, how) {
    const cases = found.get(promise) ?? [];
    if (cases.length < 5) found.set(promise, [...cases, how]);
  }
  checkLog(history, agreedOrder(history, broken), broken);
  for (const one of history.subscriptions) checkSubscription(one, history.tails[one.topic], broken);
  checkProjections(history, broken);
  checkGroup(history, broken);
  for (const n of history.early) broken("never early", `${n} came before it was due`);
  for (const n of history.changed) broken("data unchanged", `${n} came back changed`);
  if (history.fullestOutbox > OUTBOX_LIMIT) broken("bounds", `an outbox held ${history.fullestOutbox} events`);
  for (const status of history.uninvited) if (status !== 401) broken("closed", `a request with no right got ${status}`);
  for (const surprise of history.surprises) broken("no surprises", surprise);
  return found;
}
