import { expect, test } from "vitest";
import { partitionOf } from "../../src/protocol/hash.ts";
import { range } from "../client/fixture.ts";
import { useTopics } from "./fixture.ts";

const fresh = useTopics();
const keyed = (numbers) => numbers.map((data) => ({ type: "n", data, partitionkey: `k${data % 20}` }));
const numbers = (items) => items.map(({ event }) => event.data).sort((a, b) => a - b);

async function withGroup(settings = {}) {
  const topic = await fresh("partitioned");
  const { log } = topic;
  await log.ok("PUT", "/groups/g", { lease: "10m", ...settings });
  const pull = async (request = {}) =>
    (await log.ok("POST", "/groups/g/pull", { max: 100, perKey: 100, ...request })).deliveries;
  const ack = (deliveries, extra = {}) =>
    log.ok("POST", "/groups/g/ack", { acks: deliveries.map(({ lease }) => ({ lease, ...extra })) });
  async function drain(extra) {
    const all = [];
    for (let got = await pull(); got.length > 0; got = await pull()) {
      expect(await ack(got, extra)).toEqual({ lost: [] });
      all.push(...got);
    }
    return all;
  }
  return { ...topic, pull, ack, drain, info: () => log.ok("GET", "/groups/g") };
}

test("a group hands out every partition's events once, and its figures are their sum", async () => {
  const { log, pull, ack, drain, info } = await withGroup();
  await log.publish(keyed(range(100)));
  const first = await pull({ max: 3 });
  expect(await info()).toMatchObject({ lag: 100, inFlight: 3 });
  await log.ok("POST", "/groups/g/pause");
  expect(await pull()).toEqual([]);
  await log.ok("POST", "/groups/g/resume");
  await ack(first);
  expect(await ack([first[0], { lease: "9.nonsense" }])).toEqual({ lost: [first[0].lease, "9.nonsense"] });
  expect(numbers([...first, ...(await drain())])).toEqual(range(100));
  expect((await log.ok("GET", "/groups")).groups).toMatchObject([{ name: "g", lag: 0, acked: 100 }]);

  const { tail } = await log.info();
  await log.publish(keyed(range(20, 100)));
  await drain();
  await log.ok("POST", "/groups/g/seek", { to: tail });
  expect(numbers(await drain())).toEqual(range(20, 100));
  await log.ok("DELETE", "/groups/g");
  expect((await log.request("DELETE", "/groups/g")).status).toBe(404);
});

test("a pull that waits is answered by whichever partition has news, and leaves the others' events free", async () => {
  const { log, pull, drain, ack, info } = await withGroup();
  for (const round of range(3)) {
    const waiting = pull({ wait: "15s" });
    await info();
    await log.publish(keyed(range(20, round * 20)));
    const got = await waiting;
    expect(got.length).toBeGreaterThan(0);
    expect((await info()).inFlight).toBe(got.length);
    await ack(got);
    const all = [...got, ...(await drain())];
    expect([numbers(all), all.filter(({ attempt }) => attempt > 1)]).toEqual([range(20, round * 20), []]);
  }
});

test("dead letters and records of all partitions are paged, counted, replayed and discarded as one list", async () => {
  const { log, drain, info } = await withGroup({ record: true });
  await log.publish(keyed(range(30)));
  await drain({ outcome: "reject", error: "no" });
  async function list(path, name) {
    const pages = [await log.ok("GET", `/groups/g/${path}?limit=7`)];
    while (pages.at(-1).next) pages.push(await log.ok("GET", `/groups/g/${path}?limit=7&after=${pages.at(-1).next}`));
    expect(pages.map((page) => [page[name].length, page.total])).toEqual([7, 7, 7, 7, 2].map((count) => [count, 30]));
    return pages.flatMap((page) => page[name]);
  }
  const letters = await list("dead-letters", "deadLetters");
  expect(numbers(letters)).toEqual(range(30));
  const times = (await list("deliveries", "deliveries")).map(({ time }) => time);
  expect(times).toEqual(times.toSorted().reverse());
  expect(await log.ok("GET", "/groups/g/dead-letters/errors")).toEqual({ errors: [{ error: "no", count: 30 }] });

  const chosen = letters.slice(0, 10);
  expect(await log.ok("POST", "/groups/g/dead-letters/replay", { ids: chosen.map(({ id }) => id) })).toEqual({
    count: 10,
  });
  expect(numbers(await drain())).toEqual(numbers(chosen));
  expect((await log.request("POST", "/groups/g/dead-letters/discard", { ids: ["1"] })).status).toBe(400);
  expect(await log.ok("POST", "/groups/g/dead-letters/discard", { all: true })).toEqual({ count: 20 });
  expect(await info()).toMatchObject({ deadLetters: 0, lag: 0 });
});

test("an ack commits events of its own partition, and says why it cannot commit another's", async () => {
  const { log, pull, ack } = await withGroup({ types: ["n"] });
  const elsewhere = range(20)
    .map((n) => `k${n}`)
    .find((key) => partitionOf(key, 8) !== partitionOf("k0", 8));
  await log.publish(keyed([0]));
  expect(await ack(await pull(), { publish: [{ type: "done", partitionkey: "k0" }] })).toEqual({ lost: [] });
  await log.publish(keyed([20]));
  const deliveries = await pull();
  const { refused } = await ack(deliveries, { publish: [{ type: "done", partitionkey: elsewhere }] });
  expect(refused).toEqual([{ lease: deliveries[0].lease, error: expect.stringContaining("needs_one_order") }]);
  expect(await log.readAll({ type: "done" })).toMatchObject([{ partitionkey: "k0" }]);
});

test("a consumer in the Worker runs in every partition", async () => {
  const { log } = await fresh("echo");
  await log.publish(keyed(range(40)));
  const echoed = async () => numbers((await log.readAll({ type: "echoed" })).map((event) => ({ event })));
  await expect.poll(echoed).toEqual(range(40));
  expect(await log.ok("GET", "/groups/echo")).toMatchObject({ acked: 40, lag: 0 });
});
