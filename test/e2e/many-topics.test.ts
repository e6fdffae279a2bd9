import { expect, test } from "vitest";
import { numbered, range } from "../client/fixture.ts";
import { socketsOpened } from "../multiplex/fixture.ts";
import { httpTopic } from "../support/http.ts";
import { inTab, useBrowser } from "./fixture.ts";

const setUp = useBrowser();

/** Sets `rooms`, and `seen`: the data of each room's events. */
async function followRooms(count) {
  join();
  globalThis.rooms = Array.from({ length: count }, (_, n) => client.topic(`${topic.name}/${n}`));
  const subscriptions = rooms.map((room) => room.subscribe());
  globalThis.seen = subscriptions.map((subscription) => collect(subscription));
  await Promise.all(subscriptions.map(({ ready }) => ready));
}

const publishToRooms = (data) => Promise.all(rooms.map((room) => room.publish("n", data))).then(() => {});
const untilSeen = (tab, count, data) => inTab(tab, () => seen).toEqual(range(count).map(() => data));

test("three tabs that follow 30 topics share two sockets, and the owner's close loses nothing", async () => {
  const { open, proxy, server, log } = await setUp();
  const owner = await open(followRooms, 30);
  const others = [await open(followRooms, 30), await open(followRooms, 30)];
  await others[1].evaluate(publishToRooms, 0);
  for (const tab of [owner, ...others]) await untilSeen(tab, 30, [0]);
  expect([socketsOpened(proxy), proxy.requests.filter((line) => line.endsWith("/frames"))]).toEqual([2, []]);
  await owner.close();
  await Promise.all(range(30).map((n) => httpTopic(server, `${log.name}/${n}`).publish(numbered([1]))));
  await others[1].evaluate(publishToRooms, 2);
  for (const tab of others) await untilSeen(tab, 30, [0, 1, 2]);
  await expect.poll(() => proxy.sockets).toBe(2);
});

test("two tabs that follow 300 topics share two sockets", async () => {
  const { open, proxy } = await setUp();
  const tabs = [await open(followRooms, 300), await open(followRooms, 300)];
  await tabs[1].evaluate(publishToRooms, 0);
  for (const tab of tabs) {
    await untilSeen(tab, 300, [0]);
    await inTab(tab, () => [client.session.status.openSockets, failures]).toEqual([300, []]);
  }
  expect(proxy.sockets).toBe(2);
}, 120_000);
