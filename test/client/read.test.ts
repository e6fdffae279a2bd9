import { expect, test } from "vitest";
import { numbered, range, useServer } from "./fixture.ts";

const setUp = useServer();

test("read pages through history, by offset, type, key and limit", async () => {
  const { open, log } = await setUp();
  const { topic } = open();
  const publish = (n) => topic.publish(n % 2 ? "odd" : "even", n, { key: `k${n % 5000}` });
  const published = await Promise.all(range(10_500).map(publish));
  const read = async (options) => (await Array.fromAsync(topic.read(options))).map(({ data }) => data);
  expect(await read()).toEqual(range(10_500));
  expect(await read({ after: published[10_495].offset, types: ["odd"] })).toEqual([10_497, 10_499]);
  expect(await read({ key: "k7" })).toEqual([7, 5007, 10_007]);
  expect([await read({ limit: 2 }), await read({ since: Date.now() + 60_000 })]).toEqual([[0, 1], []]);
  expect(await Array.fromAsync(open().client.topic(`${log.name}/none`).read())).toEqual([]);
});

test.each([
  ["right", (next) => next, 3],
  ["wrong", (next) => next.replace(/\d{5}$/, "00007"), 5],
])("the next page is asked for before this one has come, on a hint that is %s", async (_, hint, reads) => {
  const { open, log } = await setUp();
  for (const from of [0, 10_000, 20_000]) await log.publish(numbered(range(from < 20_000 ? 10_000 : 5, from)));
  const asked = [];
  async function slowBody(url, init) {
    const count = asked.push(url);
    const response = await fetch(url, init);
    const [next, text] = [response.headers.get("stream-next-offset"), await response.text()];
    async function* body() {
      if (count === 1) await expect.poll(() => asked.length).toBeGreaterThan(1);
      yield Buffer.from(text);
    }
    return new Response(ReadableStream.from(body()), { headers: next ? { "stream-next-offset": hint(next) } : {} });
  }
  const events = await Array.fromAsync(open({ fetch: slowBody }).topic.read());
  expect(events.map(({ data }) => data)).toEqual(range(20_005));
  expect(asked).toHaveLength(reads);
});
