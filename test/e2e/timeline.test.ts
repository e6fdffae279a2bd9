import { expect, test } from "vitest";
import { numbered, range } from "../client/fixture.ts";
import { inTab, useBrowser } from "./fixture.ts";

const setUp = useBrowser();

/** Sets `lines`, and `shown()`: each entry's data, with a mark if it is pending or refused. */
function openTimeline() {
  join();
  globalThis.lines = Tidelog.timeline(topic, { last: 3 });
  globalThis.shown = () =>
    lines.state.map(({ data, pending, refused }) => `${data}${pending ? "…" : refused ? "!" : ""}`);
  return lines.loaded;
}
const shows = (tab, entries) => inTab(tab, () => shown()).toEqual(entries);
const keysIn = (tab) => tab.evaluate(() => lines.state.map(({ listKey }) => listKey));

test("after a reload it shows its last screen and its unsent events with no server, and then jumps to the end", async () => {
  const { open, log, proxy } = await setUp();
  await log.publish(numbered(range(9)));
  const tab = await open(openTimeline);
  await shows(tab, ["6", "7", "8"]);
  await log.publish(numbered([9]));
  await shows(tab, ["6", "7", "8", "9"]);
  proxy.refuse();
  await tab.evaluate(() => topic.enqueue("n", "mine"));
  await shows(tab, ["6", "7", "8", "9", "mine…"]);
  const keys = await keysIn(tab);

  await tab.reload();
  await tab.evaluate(openTimeline);
  expect(await tab.evaluate(() => shown())).toEqual(["7", "8", "9", "mine…"]);
  expect(await keysIn(tab)).toEqual(keys.slice(1));
  await log.publish(numbered(range(3000, 10)));
  proxy.restore();
  await inTab(tab, () => shown().slice(-3)).toEqual(["3008", "3009", "mine"]);
  expect(await tab.evaluate(() => lines.state.length)).toBeLessThan(5);
  expect((await keysIn(tab)).at(-1)).toBe(keys.at(-1));
});

test("tabs show each other's unsent and refused events, and a count beside them stays live", async () => {
  const { open, log, proxy } = await setUp();
  await log.configure({ strict: true });
  const [first, second] = [await open(openTimeline), await open(openTimeline)];
  const counter = await open(() => {
    join();
    globalThis.unread = Tidelog.countEvents(topic);
    return unread.ready;
  });
  const bothShow = (entries) => Promise.all([shows(first, entries), shows(second, entries)]);
  proxy.refuse();
  const ids = await first.evaluate(() =>
    Promise.all(["a", "b"].map(async (data) => (await topic.enqueue("n", data)).id)),
  );
  await bothShow(["a…", "b…"]);
  proxy.restore();
  await bothShow(["a!", "b!"]);
  await second.reload();
  await second.evaluate(openTimeline);
  expect(await second.evaluate(() => shown())).toEqual(["a!", "b!"]);
  await second.evaluate((id) => client.outbox.refused.discard(id), ids[0]);
  await bothShow(["b!"]);

  await log.configure({ strict: false });
  await first.evaluate(() => {
    globalThis.lengths = new Set();
    lines.subscribe((state) => lengths.add(state.length));
  });
  await second.evaluate(() => client.outbox.refused.retry());
  await bothShow(["b"]);
  expect([await keysIn(first), await first.evaluate(() => [...lengths])]).toEqual([[ids[1]], [1]]);
  await inTab(counter, () => unread.state).toBe(1);
  await Promise.all([first.close(), second.close()]);
  await log.publish(numbered([1]));
  await inTab(counter, () => unread.state).toBe(2);
});

test("an erased event is gone from IndexedDB, and signing out leaves no screen", async () => {
  const { open, log, proxy } = await setUp();
  const offsets = await log.publish(numbered(["kept", "secret"]));
  const tab = await open(openTimeline);
  await shows(tab, ["kept", "secret"]);
  await tab.evaluate((offset) => Tidelog.erase(topic, { offset }), offsets[1]);
  await shows(tab, ["kept"]);
  await tab.evaluate(() => lines.close());
  proxy.refuse();
  const reloaded = async () => {
    await tab.reload();
    await tab.evaluate(openTimeline);
    return tab.evaluate(() => shown());
  };
  expect(await reloaded()).toEqual(["kept"]);
  await tab.evaluate(() => client.clear());
  expect(await reloaded()).toEqual([]);
});
