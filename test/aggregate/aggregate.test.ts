import { afterAll, describe, expect, test } from "vitest";
import { aggregate, append } from "../../src/index.ts";
import { startServer } from "../../src/testing/server.ts";
import { httpTopic } from "../support/http.ts";

const server = await startServer();
const client = server.connect();
afterAll(() => server.close());

const add = (data) => ({ type: "added", data });
const SUM = { initial: 0, reduce: (sum, event) => sum + event.data };

async function keyed(through = client, settings = {}) {
  const http = httpTopic(server);
  await http.configure({ keyed: true, ...settings });
  return { http, topic: through.topic(http.name) };
}

/** A client whose appends arrive, and whose first answer to one is lost. `meanwhile` runs before it hears so. */
function losingAnswer(transport, meanwhile) {
  let lost = false;
  const reconnect = { delay: 5 };
  if (transport === "http") {
    const lossy = async (url, init) => {
      const response = await fetch(url, init);
      if (lost || !init.body?.includes("keys.append")) return response;
      lost = true;
      await meanwhile();
      throw new Error("The connection was reset");
    };
    return server.connect({ transport, reconnect, fetch: lossy });
  }
  class Lossy extends WebSocket {
    constructor(url, protocols) {
      super(url, protocols);
      this.addEventListener("message", async (event) => {
        if (lost || !event.data.includes('"stamps"')) return;
        lost = true;
        event.stopImmediatePropagation();
        await meanwhile();
        this.close();
      });
    }
  }
  return server.connect({ reconnect, WebSocket: Lossy });
}

describe.each(["auto", "http"])("with the transport %s", (transport) => {
  test("racing commands are each applied once, and no batch is split", async () => {
    const { topic, http } = await keyed(server.connect({ transport }));
    const sums = aggregate(topic, SUM);
    const results = await Promise.all(
      Array.from({ length: 10 }, (_, at) => sums.execute("a", () => [add(at), add(at)])),
    );
    expect(results.map(({ version }) => version).sort((a, b) => a - b)).toEqual([2, 4, 6, 8, 10, 12, 14, 16, 18, 20]);
    const log = await http.readAll();
    for (const [at, { offsets }] of results.entries()) {
      expect(log.filter(({ data }) => data === at).map(({ offset }) => offset)).toEqual(offsets);
    }
    expect(await sums.load("a")).toEqual({ state: 90, version: 20 });
  });

  test("a command whose answer is lost is not decided or stored again", async () => {
    const { topic, http } = await keyed(losingAnswer(transport, () => http.publish({ ...add(100), key: "a" })));
    let decisions = 0;
    const result = await aggregate(topic, SUM).execute("a", () => {
      decisions++;
      return [add(1), add(2)];
    });
    expect([decisions, result.state, result.version]).toEqual([1, 3, 2]);
    expect((await http.readAll()).map(({ data }) => data)).toEqual([1, 2, 100]);
  });

  test("an append that is aborted after it was sent says that its outcome is unknown", async () => {
    const stop = new AbortController();
    const { topic } = await keyed(losingAnswer(transport, () => stop.abort()));
    const options = { expectedVersion: 0, signal: stop.signal };
    await expect(append(topic, "a", [add(1)], options)).rejects.toMatchObject({ code: "outcome_unknown" });
    await expect(append(topic, "b", [add(1)], options)).rejects.toMatchObject({ code: "aborted" });
  });

  test("append and publish reject a stale version with the current one", async () => {
    const { topic } = await keyed(server.connect({ transport }));
    expect(await append(topic, "a", [add(1), add(2)], { expectedVersion: 0 })).toMatchObject({ version: 2 });
    const conflict = { code: "version_conflict", retryable: false, details: { currentVersion: 2 } };
    await expect(append(topic, "a", [add(3)], { expectedVersion: 1 })).rejects.toMatchObject(conflict);
    await expect(topic.publish("added", 3, { key: "a", expectedVersion: 0 })).rejects.toMatchObject(conflict);
  });
});

test("a command gives the state that a later load gives, stamps included, and keys share no state", async () => {
  const { topic } = await keyed();
  const reduce = (seen, { id, time, offset, key, attributes }) => {
    seen.push({ id, time, offset, key, source: attributes.source });
    return seen;
  };
  const trails = aggregate(topic, { initial: [], reduce });
  const { state } = await trails.execute("a", () => [add(1), { ...add(2), id: "mine" }]);
  expect([state.length, (await trails.load("a")).state]).toEqual([2, state]);
  expect(await trails.load("b")).toEqual({ state: [], version: 0 });
});

test("a command that throws, decides nothing or is vetoed appends nothing", async () => {
  const { topic, http } = await keyed();
  const sums = aggregate(topic, SUM);
  await expect(sums.execute("a", () => Promise.reject(new Error("No")))).rejects.toThrow("No");
  expect(await sums.execute("a", () => {})).toEqual({ state: 0, version: 0, offsets: [] });
  topic.outgoing.on("added", (event) => event.data === 2 && event.preventDefault());
  await expect(sums.execute("a", () => [add(1), add(2)])).rejects.toMatchObject({ code: "vetoed" });
  expect(await http.readAll()).toEqual([]);
});

test("an append that is too large or malformed is refused before it is sent", async () => {
  const { topic, http } = await keyed();
  const codeOf = (key, events, expectedVersion = 0) =>
    append(topic, key, events, { expectedVersion }).catch(({ code }) => code);
  const large = [codeOf("a", Array(1001).fill(add(1))), codeOf("a", Array(3).fill(add("x".repeat(400_000))))];
  expect(await Promise.all(large)).toEqual(["too_large", "too_large"]);
  const malformed = [codeOf("", [add(1)]), codeOf("a", []), codeOf("a", [null]), codeOf("a", [add(1)], -1)];
  expect(await Promise.all(malformed)).toEqual(Array(4).fill("invalid_argument"));
  expect(await http.readAll()).toEqual([]);
});

test("a command waits for an index that is still being built, and sees every event", async () => {
  const http = httpTopic(server);
  await http.publish(Array(10_000).fill({ ...add(1), partitionkey: "a" }));
  await http.configure({ keyed: true });
  const result = await aggregate(client.topic(http.name), SUM).execute("a", () => add(1));
  expect(result).toMatchObject({ state: 10_001, version: 10_001 });
});

test("on a partitioned topic each key has its version, snapshot and offsets", async () => {
  const { topic } = await keyed(client, { partitions: 3 });
  const reduce = (offsets, { offset }) => [...offsets, offset];
  const trails = aggregate(topic, { name: "trail", snapshotEvery: 2, initial: [], reduce });
  for (const key of "abcde") {
    const first = await trails.execute(key, () => [add(1), add(2)]);
    const second = await trails.execute(key, () => add(3));
    expect(await trails.load(key)).toEqual({ state: [...first.offsets, ...second.offsets], version: 3 });
    const rest = await Array.fromAsync(topic.read({ key, after: first.offsets[1] }));
    expect(rest.map(({ data }) => data)).toEqual([3]);
  }
});

test("a command gives up when it has lost its last attempt", async () => {
  const { topic, http } = await keyed();
  const seen = [];
  const losing = aggregate(topic, { ...SUM, retry: { attempts: 3 } }).execute("a", async (state) => {
    seen.push(state);
    await http.publish({ ...add(10), key: "a" });
    return add(1);
  });
  await expect(losing).rejects.toMatchObject({ code: "version_conflict" });
  expect(seen).toEqual([0, 10, 20]);
});

test("a command whose events have ids that are there already adds nothing", async () => {
  const { topic } = await keyed();
  const sums = aggregate(topic, SUM);
  const first = await sums.execute("a", () => ({ ...add(1), id: "once" }));
  await sums.execute("a", () => add(10));
  expect(await sums.execute("a", () => ({ ...add(1), id: "once" }))).toEqual({
    state: 11,
    version: 2,
    offsets: first.offsets,
  });
});

test("state can be had as of a version or a time, over several pages", async () => {
  const { topic, http } = await keyed();
  const sums = aggregate(topic, SUM);
  await http.publish(Array(2500).fill({ ...add(1), key: "a" }));
  const between = Date.now();
  await expect.poll(Date.now).toBeGreaterThan(between + 5);
  await sums.execute("a", () => add(1000));
  expect(await sums.load("a", { version: 2100 })).toEqual({ state: 2100, version: 2100 });
  expect(await sums.load("a", { time: between + 2 })).toEqual({ state: 2500, version: 2500 });
  expect(await sums.load("a", { time: 0 })).toEqual({ state: 0, version: 0 });
  expect(await sums.load("a", { time: new Date() })).toEqual({ state: 3500, version: 2501 });
  await expect(sums.load("a", { version: 2502 })).rejects.toMatchObject({ code: "not_found" });
});

test("a reducer that fails is blamed, and a command says that its events were appended", async () => {
  const { topic } = await keyed();
  const broken = aggregate(topic, { initial: 0, reduce() {} });
  await expect(broken.execute("a", () => add(1))).rejects.toMatchObject({ details: { appended: { version: 1 } } });
  await expect(broken.load("a")).rejects.toMatchObject({ code: "handler_failed", message: /returned no state/ });
});

describe("snapshots", () => {
  test("spare a load the events before them, for the same name and version only", async () => {
    const { topic } = await keyed();
    const reduced = async (options, reach) => {
      let count = 0;
      const reduce = (sum, event) => ++count && sum + event.data;
      const { state } = await aggregate(topic, { initial: 0, reduce, ...options }).load("a", reach);
      return [state, count];
    };
    const sums = aggregate(topic, { ...SUM, name: "sum", snapshotEvery: 5 });
    for (let at = 0; at < 12; at++) await sums.execute("a", () => add(1));
    expect(await reduced({ name: "sum" })).toEqual([12, 2]);
    expect(await reduced({ name: "sum" }, { version: 7 })).toEqual([7, 7]);
    expect(await reduced({ name: "sum", version: 2 })).toEqual([12, 12]);
  });

  test("outlast retention, without which a load reports the gap", async () => {
    const { topic, http } = await keyed(client, { retention: { count: 1 } });
    const sums = aggregate(topic, { ...SUM, name: "sum", snapshotEvery: 3 });
    await sums.execute("a", () => [add(1), add(2), add(3)]);
    await expect.poll(async () => (await http.info()).events).toBe(1);
    expect(await sums.load("a")).toEqual({ state: 6, version: 3 });
    await expect(aggregate(topic, SUM).load("a")).rejects.toMatchObject({ code: "gap" });
    await expect(sums.load("a", { time: 0 })).rejects.toMatchObject({ code: "gap" });
  });

  test.each([new Date(0), new Set([1])])("are not taken of a state that JSON would change: %o", async (held) => {
    const own = server.connect();
    const errors = [];
    own.lifecycle.on("error", ({ data }) => errors.push(data.error.message));
    const holders = aggregate((await keyed(own)).topic, {
      name: "held",
      snapshotEvery: 1,
      initial: {},
      reduce: () => ({ held }),
    });
    await holders.execute("a", () => add(1));
    expect(errors).toEqual([expect.stringContaining(held.constructor.name)]);
    expect((await holders.load("a")).state).toEqual({ held });
  });
});

test("commands go on through a crash of the server, each applied once", async () => {
  const { topic } = await keyed(server.connect({ reconnect: { delay: 20, maxDelay: 200 } }));
  const sums = aggregate(topic, SUM);
  await sums.execute("a", () => add(1));
  let restarted = Promise.resolve();
  const { state } = await sums.execute("a", async () => {
    await server.kill();
    restarted = server.restart();
    return add(2);
  });
  await restarted;
  expect([state, await sums.load("a")]).toEqual([3, { state: 3, version: 2 }]);
});
