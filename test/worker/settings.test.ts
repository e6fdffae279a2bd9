import { describe, expect, test } from "vitest";
import { STEP_EVENTS, STEP_ROWS } from "../../src/protocol/limits.ts";
import { advance, generationOf, positionOf, START } from "../../src/protocol/offset.ts";
import { httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, numbered, serve, streamOf } from "./serve.ts";

const server = await serve();
const settlesAt = (topic, events) =>
  expect.poll(async () => (await topic.info()).events, { interval: 100 }).toBe(events);

async function expectGap(topic, after, reason, resume) {
  const answer = await topic.request("GET", `/events?after=${after}`);
  expectProblem(answer, 410, "gap");
  expect(answer.body).toMatchObject({ reason, resume, retryable: false });
}

describe("settings", () => {
  test("PUT goes over what is declared, merges, and unsets with null", async () => {
    const topic = httpTopic(server, "declared/long/a");
    const declared = { retention: { count: 100 }, deduplicationWindow: "1h" };
    expect((await topic.configure({})).settings).toEqual(declared);
    await topic.configure({ retention: { age: "7d" } });
    await topic.configure({ compaction: true });
    await server.evict(topic.name);
    expect((await topic.info()).settings).toEqual({ ...declared, retention: { age: "7d" }, compaction: true });
    expect((await topic.configure({ retention: null, compaction: null })).settings).toEqual(declared);
  });

  test.each([
    [{ retension: {} }, /no "retension"; it has .*retention/],
    [{ retention: { count: 0 } }, /retention\.count/],
    [{ retention: { age: "a week" } }, /retention\.age/],
    [{ retention: 5 }, /an object/],
    [{ compaction: "yes" }, /true or false/],
    [{ rateLimit: { limit: 5 } }, /needs per/],
    [{ rateLimit: { limit: 5, per: 0 } }, /above 0/],
    ['{"__proto__":{}}', /__proto__/],
    [[], /JSON object/],
  ])("%j is refused, and creates nothing", async (settings, why) => {
    const topic = httpTopic(server);
    expectProblem(await topic.request("PUT", "", settings), 400, "invalid_argument", why);
    expectProblem(await topic.request("GET"), 404, "not_found");
  });
});

describe("retention", () => {
  test("by count cuts inside a row, keeps offsets, and gives older cursors a gap", async () => {
    const topic = httpTopic(server, "declared/a");
    const offsets = await topic.publish(numbered(10));
    await settlesAt(topic, 3);
    expect((await topic.readAll()).map(({ offset }) => offset)).toEqual(offsets.slice(7));
    expect(dataOf(await topic.readAll({ after: offsets[6] }))).toEqual([7, 8, 9]);
    expect(await topic.info()).toMatchObject({ earliest: offsets[6], tail: offsets[9] });
    for (const after of [offsets[5], START]) await expectGap(topic, after, "trimmed", offsets[6]);
    const stream = streamOf(server, topic.name);
    expect((await stream.read(`?offset=${offsets[0]}`)).status).toBe(410);
    expect(dataOf((await stream.read("?offset=-1")).body)).toEqual([7, 8, 9]);
  });

  test("by bytes keeps as much as fits", async () => {
    const topic = httpTopic(server);
    await topic.configure({ retention: { bytes: 7000 } });
    await topic.publish(numbered(9).map((event) => ({ ...event, subject: "é".repeat(1000) })));
    await settlesAt(topic, 3);
    const [{ stored }] = await server.sql(topic.name, "SELECT sum(length(body)) AS stored FROM log");
    expect((await topic.info()).bytes).toBe(stored);
    expect(dataOf(await topic.readAll())).toEqual([6, 7, 8]);
  });

  test("by age takes only the old, and positions go on after all has gone", async () => {
    const topic = httpTopic(server);
    await topic.publish(numbered(2));
    await server.sql(topic.name, "UPDATE log SET time = time - 7200000");
    await server.evict(topic.name);
    const [last] = await topic.publish(numbered(1, 2));
    await topic.configure({ retention: { age: "1h" } });
    await settlesAt(topic, 1);
    await topic.configure({ retention: { age: "10ms" } });
    await settlesAt(topic, 0);
    await topic.configure({ retention: null });
    await server.evict(topic.name);
    expect(await topic.info()).toMatchObject({ earliest: last, tail: last, bytes: 0 });
    expect(await topic.publish(numbered(1, 3))).toEqual([advance(last, 1)]);
    expect(dataOf(await topic.readAll({ after: last }))).toEqual([3]);
  });

  test("carries on when there is more than one step takes", async () => {
    const topic = httpTopic(server);
    const large = { size: 70_000 };
    for (let rows = 0; rows <= STEP_ROWS; rows += 50)
      await server.ask("together", topic.name, [{ ...large, count: 50 }]);
    await topic.configure({ retention: { count: 1 } });
    await settlesAt(topic, 1);
  });

  test("trims a stream of bytes by whole appends", async () => {
    const topic = httpTopic(server);
    const stream = streamOf(server, topic.name);
    for (const text of ["one ", "two ", "three"]) {
      await stream.request(text === "one " ? "PUT" : "POST", { "content-type": "text/plain" }, text);
    }
    await topic.configure({ retention: { bytes: 10 } });
    await expect.poll(async () => (await stream.read()).text).toBe("two three");
  });
});

describe("compaction", () => {
  test("keeps each key's latest event, tombstones and events with no key, at their offsets", async () => {
    const topic = httpTopic(server);
    await topic.configure({ compaction: true });
    const put = (key, data) => ({ type: "put", key, data });
    const offsets = await topic.publish([put("a", 1), put("b", 2), put(undefined, 3), put("a", 4), put("c", 5)]);
    offsets.push(...(await topic.publish([put("c", 6), put("b", null)])));
    await settlesAt(topic, 4);
    const kept = (...indexes) => indexes.map((at) => offsets[at]);
    const readFrom = async (query) => (await topic.readAll(query)).map(({ offset }) => offset);
    for (const limit of [1, 3, 100]) expect(await readFrom({ limit, after: START })).toEqual(kept(2, 3, 5, 6));
    expect(await readFrom({ after: offsets[4] })).toEqual(kept(5, 6));
    expect((await topic.read({ format: "pages" })).pages[0].positions).toEqual([3, 4, 6, 7]);

    await server.evict(topic.name);
    offsets.push(...(await topic.publish(put("a", 7))));
    await expect.poll(() => readFrom({})).toEqual(kept(2, 5, 6, 7));
  });

  test("works through a long history that was there before it was turned on", async () => {
    const topic = httpTopic(server);
    const count = 2 * STEP_EVENTS + 500;
    await topic.publish(numbered(count).map((event) => ({ ...event, key: `k${event.data % 7}` })));
    await topic.configure({ compaction: true });
    await settlesAt(topic, 7);
    expect(dataOf(await topic.readAll())).toEqual(dataOf(numbered(7, count - 7)));
  });

  test("changes the ETag of a range that it shortens", async () => {
    const topic = httpTopic(server);
    await topic.publish([1, 2].map((data) => ({ type: "t", key: "k", data })));
    const stream = streamOf(server, topic.name);
    const held = { "if-none-match": (await stream.read()).headers.get("etag") };
    expect((await stream.read("", held)).status).toBe(304);
    await topic.configure({ compaction: true });
    await settlesAt(topic, 1);
    expect(dataOf((await stream.read("", held)).body)).toEqual([2]);
  });
});

describe("generations", () => {
  test("a cursor past the tail is a gap", async () => {
    const topic = httpTopic(server);
    const [tail] = await topic.publish(numbered(1));
    await expectGap(topic, advance(tail, 1), "ahead", tail);
  });

  test("a delete leaves nothing stored, and an old cursor is known for what it is", async () => {
    const topic = httpTopic(server);
    await topic.configure({ retention: { age: "1h" } });
    const [old] = await topic.publish({ type: "t", id: "1" });
    await topic.ok("DELETE");
    expect(await server.sql(topic.name, "SELECT name FROM sqlite_master WHERE name IN ('log', 'ids')")).toEqual([]);
    expect((await server.ask("inspect", topic.name)).alarm).toBe(null);
    await expectGap(topic, old, "generation", START);
    const [fresh] = await topic.publish([{ type: "t", id: "1" }, { type: "t" }]);
    expect([positionOf(fresh), fresh > old]).toEqual([1, true]);
    await expectGap(topic, old, "generation", advance(fresh, -1));
    expect((await topic.info()).settings).toEqual({});
  });

  test("an admin starts a new one, which keeps the events and tells the listeners", async () => {
    const topic = httpTopic(server);
    const [old] = await topic.publish(numbered(2));
    using socket = await topic.socket();
    await socket.call({ op: "listen" });
    const { tail, earliest } = await topic.ok("POST", "/generation");
    expect(generationOf(tail)).not.toBe(generationOf(old));
    await expect.poll(() => socket.of("tail")).toEqual([{ op: "tail", tail }]);
    await expectGap(topic, old, "generation", earliest);
    expect(dataOf(await topic.readAll({ after: earliest }))).toEqual([0, 1]);
  });
});

test("declared settings are read as those of a PUT are, so a bound that is null is no bound", async () => {
  const topic = httpTopic(server, "loose/a");
  await topic.publish(numbered(2));
  expect((await topic.info()).settings).toEqual({ retention: { bytes: 1_000_000 }, partitions: 2 });
});
