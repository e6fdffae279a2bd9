import { setTimeout as pause } from "node:timers/promises";
import { expect, test } from "vitest";
import { range } from "../client/fixture.ts";
import { seeded } from "../support/random.ts";
import { inTab, useBrowser } from "./fixture.ts";

const setUp = useBrowser();
const SEED = Number(process.env.SEED ?? 1);
const [ROUNDS, BURST] = [50, 20];
const FAULTS = ["cut", "stall up", "stall down", "swallow up", "swallow down", "refuse", "reload", "close"];

function start(page) {
  follow({ from: "start" }, { heartbeat: { interval: 200, timeout: 1500 } });
  const reduce = (list, { data }) => list.push(data) && list;
  globalThis.list = Tidelog.project(topic, { name: "list", initial: [], reduce, optimistic: true });
  let count = 0;
  globalThis.send = async () => {
    const data = `${page}:${count++}`;
    await topic.enqueue("n", data);
    return data;
  };
}

async function burst(length) {
  const sent = [];
  while (sent.length < length) sent.push(...(await Promise.all([send(), send()])));
  return sent;
}

test(`three tabs publish 1,000 events through a bad network, reloads and crashes (SEED=${SEED})`, async () => {
  const { open, proxy, server, logged } = await setUp();
  const random = seeded(SEED);
  const below = (count) => Math.floor(random() * count);
  const deck = range(ROUNDS).map((at) => (at < 2 ? "kill" : FAULTS[at % FAULTS.length]));
  let pages = 0;
  const tabs = await Promise.all(range(3).map(() => open(start, pages++)));
  const enqueued = [];

  async function strike(fault, victim) {
    const [kind, direction] = fault.split(" ");
    if (kind === "kill") return server.restart();
    if (kind !== "reload" && kind !== "close") return proxy[kind](direction);
    // These calls are cut short. Each event may or may not be enqueued, but not twice, nor out of order.
    await tabs[victim].evaluate(() => void setInterval(() => send().catch(() => {}), 20));
    await tabs[victim][kind]();
    if (kind === "close") tabs[victim] = await open();
    await tabs[victim].evaluate(start, pages++);
  }

  for (const round of range(ROUNDS)) {
    enqueued.push(...(await tabs[round % 3].evaluate(burst, BURST)));
    await strike(deck.splice(below(deck.length), 1)[0], below(3));
    // Not a wait for anything: it varies how far traffic has got when the next fault comes.
    await pause(below(150));
    if (round % 2) proxy.restore();
    // Now and then the tabs must recover, so that later faults meet live sockets too.
    if (round % 10 === 9) await tabs[below(3)].evaluate(() => client.flush());
  }

  for (const tab of tabs) await tab.evaluate(() => client.flush());
  const log = await logged();
  expect(enqueued).toHaveLength(1000);
  expect(enqueued.filter((data) => !log.includes(data))).toEqual([]);
  for (const [page, events] of Map.groupBy(log, (data) => data.split(":")[0])) {
    expect(events).toEqual(range(events.length).map((n) => `${page}:${n}`));
  }
  for (const tab of tabs) {
    // A copy, because Firefox's driver drops the second mention of one object.
    await inTab(tab, () => [list.state, [...list.confirmed], seen, failures]).toEqual([log, log, log, []]);
    expect(await tab.evaluate(() => client.outbox.refused.list())).toEqual([]);
  }
}, 240_000);
