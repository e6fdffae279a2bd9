import { afterAll, describe, expect, test } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { httpTopic } from "../support/http.ts";

const server = await startServer();
afterAll(() => server.close());

const event = (key, more = {}) => ({ type: "e", partitionkey: key, ...more });
const history = (topic, query) => topic.request("GET", `/history?${new URLSearchParams(query)}`);
const versionOf = async (topic, key) => (await history(topic, { key, limit: 0 })).body.version;

async function keyed(settings = {}) {
  const topic = httpTopic(server);
  await topic.configure({ keyed: true, ...settings });
  return topic;
}

describe("expectedVersion over HTTP", () => {
  test("a conflict is a 409 with the current version, and stores nothing of its batch", async () => {
    const topic = await keyed();
    await topic.publish([event("a", { expectedVersion: 0 }), event("a"), event("a", { expectedVersion: 2 })]);
    const { status, body } = await topic.request("POST", "/events", [
      event("b", { expectedVersion: 0 }),
      event("a", { expectedVersion: 1 }),
    ]);
    expect([status, body]).toMatchObject([
      409,
      { code: "version_conflict", key: "a", expectedVersion: 1, currentVersion: 3 },
    ]);
    expect([await versionOf(topic, "a"), await versionOf(topic, "b"), (await topic.info()).events]).toEqual([3, 0, 3]);
  });

  test("of writers that race for one version, one wins", async () => {
    const topic = await keyed();
    const batch = (data) => [event("a", { expectedVersion: 0, data }), event("a", { data })];
    const answers = await Promise.all(
      Array.from({ length: 20 }, (_, at) => topic.request("POST", "/events", batch(at))),
    );
    const winner = answers.findIndex(({ status }) => status === 200);
    expect(answers.filter(({ status }) => status === 409)).toHaveLength(19);
    expect((await topic.readAll()).map(({ data }) => data)).toEqual([winner, winner]);
  });

  test("a request with ids that is sent again gets its offsets, not a conflict", async () => {
    const topic = await keyed();
    const batch = [event("a", { id: "1", expectedVersion: 0 }), event("a", { id: "2" })];
    expect(await topic.publish(batch)).toEqual(await topic.publish(batch));
    expect(await versionOf(topic, "a")).toBe(2);
  });

  test("it needs a key, a keyed topic, and no schedule", async () => {
    const topic = await keyed();
    const answers = await Promise.all([
      topic.request("POST", "/events", { type: "e", expectedVersion: 0 }),
      topic.request("POST", "/events", event("a", { expectedVersion: 0, deliverAt: "2099-01-01T00:00:00Z" })),
      httpTopic(server).request("POST", "/events", event("a", { expectedVersion: 0 })),
      history(httpTopic(server), { key: "a" }),
    ]);
    expect(answers.map(({ body }) => body.code)).toEqual([
      "invalid_event",
      "invalid_event",
      "not_enabled",
      "not_enabled",
    ]);
  });
});

describe("over the socket", () => {
  const frame = (more) => ({ op: "keys.append", key: "a", producer: "p", seq: 1, expectedVersion: 0, ...more });

  test("an append is stored whole or not at all", async () => {
    const topic = await keyed();
    await topic.ok("PUT", "/schemas/e", { schema: { type: "null" } });
    using socket = await topic.socket();
    const refusals = [
      await socket.call(frame(), [event("a"), event("a", { data: 1 })]),
      await socket.call(frame(), [event("a"), event("b")]),
      await socket.call(frame({ expectedVersion: "0" }), [event("a")]),
      await socket.call(frame({ expectedVersion: 1 }), [event("a"), event("a")]),
    ];
    expect(refusals.map(({ error }) => error.code)).toEqual([
      "schema_violation",
      "invalid_frame",
      "invalid_frame",
      "version_conflict",
    ]);
    expect(await topic.readAll()).toEqual([]);
  });

  test("an append that is sent again gets its first answer, after other appends and an eviction", async () => {
    const topic = await keyed();
    using socket = await topic.socket();
    const { result } = await socket.call(frame(), [event("a"), event("a")]);
    await topic.publish(event("a"));
    await server.evict(topic.name);
    const again = await socket.call(frame(), [event("a"), event("a")]);
    expect(again.result).toEqual({ version: 2, offsets: result.offsets });
    expect(await versionOf(topic, "a")).toBe(3);
  });

  test("an append of which only some ids are taken is refused", async () => {
    const topic = await keyed();
    await topic.publish(event("a", { id: "1" }));
    using socket = await topic.socket();
    const { error } = await socket.call(frame(), [event("a", { id: "1" }), event("a", { id: "2" })]);
    expect([error.code, await versionOf(topic, "a")]).toEqual(["conflict", 1]);
  });

  test("each event of a publish frame has its own verdict, which a resend repeats", async () => {
    const topic = await keyed();
    using socket = await topic.socket();
    const lines = [0, 0, 2, 1].map((expectedversion) => event("a", { expectedversion }));
    const send = async () => {
      const { result } = await socket.call({ op: "publish", producer: "p", seq: 1 }, lines);
      return result.outcomes.flatMap(({ count, error }) => Array(count).fill(error?.code));
    };
    const verdicts = [undefined, "version_conflict", "version_conflict", undefined];
    expect([await send(), await send(), await versionOf(topic, "a")]).toEqual([verdicts, verdicts, 2]);
    const { result } = await socket.call({ op: "publish", producer: "p", seq: 2 }, [lines[1]]);
    expect(result.outcomes[0].error).toMatchObject({ key: "a", expectedVersion: 0, currentVersion: 2 });
  });
});

describe("the index", () => {
  test("is built in steps for what is there, with what arrives meanwhile", async () => {
    const topic = httpTopic(server);
    await topic.publish(Array.from({ length: 9000 }, (_, at) => event(`k${at % 3}`, { data: at })));
    await topic.configure({ keyed: true });
    await topic.publish(event("k0", { data: 9000 }));
    await expect.poll(() => versionOf(topic, "k0")).toBe(3001);
    const { body } = await history(topic, { key: "k0", after: 1500 });
    expect(body).toMatchObject({
      after: 1500,
      version: 3001,
      upToDate: false,
      events: { length: 1000, 0: { data: 4500 } },
    });
    expect((await topic.readAll({ key: "k0", limit: 700 })).map(({ data }) => data)).toEqual(
      Array.from({ length: 3001 }, (_, at) => at * 3),
    );
  });

  test("lets a read of one key pass over more than a scan could", async () => {
    const topic = await keyed();
    const filler = Array(8).fill(event("other", { data: "x".repeat(400_000) }));
    for (let round = 0; round < 3; round++) await topic.publish(filler);
    await topic.publish(event("a"));
    expect(await topic.read({ key: "a" })).toMatchObject({ upToDate: true, events: { length: 1 } });
  });

  test("counts what was appended while it was turned off", async () => {
    const topic = await keyed();
    await topic.publish(event("a"));
    await topic.configure({ keyed: false, retention: { count: 1 } });
    await topic.publish([event("a"), event("a")]);
    await expect.poll(async () => (await topic.info()).events).toBe(1);
    await topic.configure({ keyed: true });
    expect(await versionOf(topic, "a")).toBe(3);
  });

  test.each([{ retention: { count: 1 } }, { compaction: true }])(
    "under %j keeps versions, and reports the gap",
    async (settings) => {
      const topic = await keyed(settings);
      await topic.publish([event("b"), event("a"), event("a"), event("a", { data: 3 })]);
      await expect
        .poll(async () => (await history(topic, { key: "a" })).body)
        .toMatchObject({ code: "gap", removedVersion: 2 });
      expect((await history(topic, { key: "a", after: 2 })).body.events).toMatchObject([{ data: 3 }]);
      expect((await topic.request("POST", "/events", event("b", { expectedVersion: 0 }))).body.currentVersion).toBe(1);
      expect(await server.sql(topic.name, "SELECT version FROM key_events WHERE key = ?", '"a"')).toEqual([
        { version: 3 },
      ]);
    },
  );

  test("takes any text as a key, and gives data back as it was written", async () => {
    const topic = await keyed();
    for (const key of ["..", "a b&c=d", "a\0b", "a\0c", "鍵🔑", "__proto__"]) {
      await topic.ok(
        "POST",
        "/events",
        `{"type":"e","key":${JSON.stringify(key)},"expectedVersion":0,"data":12345678901234567890}`,
      );
      expect((await history(topic, { key })).text).toContain('"data":12345678901234567890');
    }
  });
});

test("a page of history ends at a thousand events, or at about a megabyte", async () => {
  const topic = await keyed();
  await topic.publish(Array(1001).fill(event("many")));
  await topic.publish(Array(4).fill(event("large", { data: "x".repeat(400_000) })));
  const pages = await Promise.all(["many", "large"].map((key) => history(topic, { key, limit: 5000 })));
  expect(pages.map(({ body }) => [body.events.length, body.upToDate])).toEqual([
    [1000, false],
    [3, false],
  ]);
});

describe("snapshots", () => {
  const save = (topic, query, state) =>
    topic.request("PUT", `/snapshots?${new URLSearchParams({ key: "a", name: "n", ...query })}`, state);

  test("the latest stands in for the events up to it", async () => {
    const topic = await keyed();
    await topic.publish([1, 2, 3].map((data) => event("a", { data })));
    await save(topic, { version: 2 }, '"two"');
    await save(topic, { version: 1 }, '"one"');
    const read = async (query) => (await history(topic, { key: "a", snapshot: "n", ...query })).body;
    expect(await read()).toMatchObject({ after: 2, snapshot: { state: "two" }, events: [{ data: 3 }] });
    expect(await read({ version: 1 })).toMatchObject({ after: 0, events: [{ data: 1 }] });
    const misspelt = [
      await topic.request("DELETE", "/snapshots?key=a&nmae=m"),
      await history(topic, { key: "a", verison: 1 }),
    ];
    expect([...misspelt.map(({ status }) => status), (await read()).after]).toEqual([400, 400, 2]);
    await topic.ok("DELETE", "/snapshots?key=a");
    expect((await read()).after).toBe(0);
  });

  test.each([{}, { partitions: 2 }])(
    "a publisher's serves only its subject, and an admin's all (%j)",
    async (settings) => {
      await using guarded = await startServer({ vars: { TIDELOG_SECRET: "a secret for this test, of some length" } });
      const as = async (subject, rights) => httpTopic(guarded, "t", await guarded.token({ subject, ...rights }));
      const admin = await as("root", { admin: ["t"] });
      const [ann, bo] = await Promise.all(["ann", "bo"].map((name) => as(name, { publish: ["t"], subscribe: ["t"] })));
      const stateFor = async (topic) => (await history(topic, { key: "a", snapshot: "n" })).body.snapshot?.state;
      await admin.configure({ keyed: true, ...settings });
      await admin.publish([event("a"), event("a")]);
      await save(admin, { version: 1 }, '"true"');
      for (let at = 0; at < 8; at++) await save(ann, { version: 2, name: `n${at}` }, "0");
      await save(ann, { version: 2 }, '"made up"');
      expect(await Promise.all([ann, bo, admin].map(stateFor))).toEqual(["made up", "true", "true"]);
    },
  );

  test("one that is ahead of its key, malformed or too large is refused, and a key keeps eight", async () => {
    const topic = await keyed();
    await topic.publish(event("a"));
    const answers = [
      await save(topic, { version: 2 }, "1"),
      await save(topic, { version: 1 }, "{"),
      await save(topic, {}, "1"),
    ];
    answers.push(await save(topic, { version: 1 }, JSON.stringify("x".repeat(1_048_576))));
    expect(answers.map(({ status }) => status)).toEqual([409, 400, 400, 413]);
    for (let at = 0; at < 10; at++) await save(topic, { version: 1, name: `n${at}` }, "1");
    const names = await server.sql(topic.name, "SELECT name FROM key_snapshots");
    expect([names.length, names.some(({ name }) => name === "n9")]).toEqual([8, true]);
  });
});
