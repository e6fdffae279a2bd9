import { describe, expect, test } from "vitest";
import { project, signals } from "../../src/index.ts";
import { collect, range } from "../client/fixture.ts";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";

const fresh = useTopics();

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  test("a signal reaches the others once, in order, with its sender's identity, and survives hibernation", async () => {
    const { user, evictAll } = await fresh(layout, {});
    const [ann, bob, cy] = ["ann", "bob", "cy"].map((name) => signals(user(name).topic, { echo: name === "cy" }));
    const heard = [ann, bob, cy].map((each) => collect(each));
    const senders = new Set();
    ann.on("cursor", (event) => senders.add(event.attributes.authid));
    await Promise.all([ann.ready, bob.ready, cy.ready]);

    for (const n of range(20)) bob.send("cursor", n, { attributes: { authid: "someone else" } });
    await expect.poll(() => [heard[0], heard[2]]).toEqual([range(20), range(20)]);
    await evictAll();
    cy.send("cursor", 20);
    await expect.poll(() => heard).toEqual([range(21), [20], range(21)]);
    expect([...senders]).toEqual(["bob", "cy"]);
  });

  test("a signal writes no row, moves no offset and reaches no subscription or projection", async () => {
    const { user, log, probes } = await fresh(layout, {});
    const { topic } = user("ann");
    const logged = collect(topic.subscribe({ from: "start" }));
    const count = project(topic, { name: "count", version: 1, initial: 0, reduce: (n) => n + 1 });
    const live = signals(topic, { echo: true });
    const heard = collect(live);
    await Promise.all([live.ready, count.ready]);
    const [{ tail }, { written }] = [await log.info(), await probes.home()];

    for (const n of range(10)) live.send("cursor", n);
    await expect.poll(() => heard).toHaveLength(10);
    expect([(await log.info()).tail, (await probes.home()).written]).toEqual([tail, written]);
    await topic.publish("stored", "x");
    await expect.poll(() => [logged, count.state]).toEqual([["x"], 1]);
    expect(heard).toHaveLength(10);
  });

  test("sending takes the right to publish and counts against the rate limit; hearing takes the right to subscribe", async () => {
    const { user, name } = await fresh(layout, { rateLimit: { limit: 3, per: "1h" } });
    const reader = user("reader", { grants: { subscribe: [name] } });
    const writer = user("writer", { grants: { publish: [name] } });
    const [reading, writing] = [signals(reader.topic), signals(writer.topic)];
    const heard = collect(reading);
    await reading.ready;
    await expect(writing.ready).rejects.toMatchObject({ code: "forbidden" });

    reading.send("cursor", "refused");
    await expect.poll(() => reader.errors.map(({ error }) => error.code)).toEqual(["forbidden"]);
    const sending = signals(writer.topic, { listen: false });
    await sending.ready;
    for (const n of range(4)) sending.send("cursor", n);
    await expect.poll(() => writer.errors.map(({ error }) => error.code)).toEqual(["forbidden", "rate_limited"]);
    await expect.poll(() => heard).toEqual([0, 1, 2]);
  });
});

test("a slow reader loses signals before it loses a page", async () => {
  const { socket, log } = await fresh("plain");
  const slow = await socket("slow", undefined, { credit: false });
  await slow.call({ op: "listen" });
  await slow.call({ op: "signals.listen", id: "a", ttl: 600_000 });
  const data = "x".repeat(300_000);
  for (const _ of range(8)) await log.ok("POST", "/frames", `{"op":"signals.send"}\n{"type":"big","data":"${data}"}`);
  await log.publish({ type: "stored", data: 1 });
  await expect.poll(() => slow.events()).toMatchObject([{ type: "stored" }]);
  expect(slow.of("signals")).toHaveLength(4);
});

test("signals alone store nothing, not even the topic", async () => {
  const { user, probes } = await fresh("plain");
  const live = signals(user("ann").topic, { echo: true });
  const heard = collect(live);
  await live.ready;
  live.send("typing");
  await expect.poll(() => heard).toHaveLength(1);
  expect((await probes.home()).tables).toBe(0);
});

test("what is sent while offline is dropped, and signals come again after a reconnect", async () => {
  const { user, userBehindProxy } = await fresh("plain");
  const ann = await userBehindProxy("ann");
  const [flaky, steady] = [signals(ann.topic, { echo: true }), signals(user("bob").topic)];
  const [echoed, heard] = [collect(flaky), collect(steady)];
  await Promise.all([flaky.ready, steady.ready]);
  ann.proxy.refuse();
  await expect.poll(() => ann.proxy.refused).toBeGreaterThan(0);
  flaky.send("cursor", "lost");
  ann.proxy.restore();
  await expect.poll(() => flaky.send("cursor", "back") ?? echoed).toContain("back");
  await expect.poll(() => new Set(heard)).toEqual(new Set(["back"]));
  expect(ann.errors).toEqual([]);
});

test("bad signals and claims are refused with their cause", async () => {
  const { socket, log, user } = await fresh("plain");
  const raw = await socket();
  const refusal = async (frame, lines) => (await raw.call(frame, lines)).error?.code;
  expect(await refusal({ op: "signals.send" })).toBe("invalid_frame");
  expect(await refusal({ op: "signals.send" }, ["{"])).toBe("invalid_json");
  expect(await refusal({ op: "signals.send" }, [{ data: 1 }])).toBe("invalid_event");
  expect(await refusal({ op: "signals.send" }, [{ type: "a", deliverat: "2040-01-01T00:00:00Z" }])).toBe(
    "invalid_event",
  );
  expect(await refusal({ op: "signals.send" }, [{ type: "a", data: "x".repeat(600_000) }])).toBe("too_large");
  expect(await refusal({ op: "signals.listen", id: '"' })).toBe("invalid_argument");
  expect(await refusal({ op: "signals.listen", id: "a", ttl: 5 })).toBe("invalid_argument");
  expect((await log.request("POST", "/frames", { op: "signals.listen", id: "a" })).body.code).toBe("not_enabled");
  expect(() => signals(user("ann").topic).send("cursor", 1n)).toThrow(/bigint/);
  expect(() => signals(user("bob", { transport: "http" }).topic)).toThrow(/needs a WebSocket/);
});
