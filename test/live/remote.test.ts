import { describe, expect, test } from "vitest";
import { replyRemote, requestRemote } from "../../src/index.ts";
import { range } from "../client/fixture.ts";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";
import { expectProblem } from "../worker/serve.ts";

const fresh = useTopics();
const PATIENT = { timeout: "20s" };
const never = () => new Promise(() => {});

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  test("one replier gets each request, and only the asker its answer, after hibernation too", async () => {
    const { user, socket, evictAll } = await fresh(layout, {});
    const handled = [[], []];
    for (const [at, seen] of handled.entries()) {
      const replier = ({ data, attributes }) => seen.push(data) && { twice: data * 2, asker: attributes.authid };
      await replyRemote(user(`replier-${at}`).topic, "double", replier).ready;
    }
    const bystander = await socket();
    for (const op of ["listen", "signals.listen"]) await bystander.call({ op, id: "a" });
    await evictAll();

    const { topic } = user("ann");
    const answers = await Promise.all(range(10).map((n) => requestRemote(topic, "double", n, PATIENT)));
    expect(answers).toEqual(range(10).map((n) => ({ twice: n * 2, asker: "ann" })));
    expect(handled.map((seen) => seen.length)).toEqual([5, 5]);
    expect(handled.flat().sort()).toEqual(range(10));
    await bystander.call({ op: "unlisten" });
    expect(bystander.frames.map(({ op }) => op)).toEqual(["ready", "reply", "reply", "reply"]);
  });

  test("with no replier, or one that leaves, the asker is told without waiting for the timeout", async () => {
    const { user } = await fresh(layout, {});
    const { topic } = user("ann");
    await expect(requestRemote(topic, "slow", 1, PATIENT)).rejects.toMatchObject({ code: "no_replier" });
    const bob = user("bob");
    await replyRemote(bob.topic, "slow", () => bob.client.close().then(never)).ready;
    const left = { code: "no_replier", details: { delivered: true } };
    await expect(requestRemote(topic, "slow", 1, PATIENT)).rejects.toMatchObject(left);
    await expect(requestRemote(topic, "slow", 1, PATIENT)).rejects.toThrow(/Nothing replies/);
  });
});

test("a timeout or an abort reaches both the asker and the replier's signal", async () => {
  const { user } = await fresh("relayed", {});
  const { topic } = user("ann");
  const running = [];
  await replyRemote(user("bob").topic, "slow", ({ signal }) => running.push(signal) && never()).ready;

  const asking = new AbortController();
  const asked = requestRemote(topic, "slow", 1, { ...PATIENT, signal: asking.signal });
  await expect.poll(() => running).toHaveLength(1);
  asking.abort();
  await expect(asked).rejects.toMatchObject({ code: "aborted" });
  await expect.poll(() => running[0].aborted, { timeout: 10_000 }).toBe(true);
  await expect(requestRemote(topic, "slow", 2, { timeout: 200 })).rejects.toMatchObject({ code: "timeout" });
  await expect.poll(() => running[1]?.aborted).toBe(true);
});

test("a replier's failure, or an answer that cannot travel, is the asker's error", async () => {
  const { user } = await fresh("plain");
  const results = { nothing: undefined, huge: "x".repeat(600_000), odd: new Set() };
  const off = replyRemote(user("bob").topic, "get", ({ data }) => {
    if (data in results) return results[data];
    throw new Error(`No ${data} here`);
  });
  await off.ready;
  // The asker needs no socket.
  const { topic } = user("ann", { transport: "http" });
  expect(await requestRemote(topic, "get", "nothing")).toBeUndefined();
  const failed = { code: "handler_failed", message: expect.stringContaining("No tea here") };
  await expect(requestRemote(topic, "get", "tea")).rejects.toMatchObject(failed);
  await expect(requestRemote(topic, "get", "huge")).rejects.toThrow(/512 KiB/);
  await expect(requestRemote(topic, "get", "odd")).rejects.toThrow(/Set/);
  await expect(requestRemote(topic, "get", 1, { timeout: "1m" })).rejects.toMatchObject({ code: "invalid_argument" });
  off();
  await expect.poll(() => requestRemote(topic, "get", "nothing").catch(({ code }) => code)).toBe("no_replier");
});

test("a replier that vanished stops getting requests when its lease ends", async () => {
  const { user, userBehindProxy } = await fresh("plain");
  const bob = await userBehindProxy("bob", { heartbeat: { interval: "1h" } });
  await replyRemote(bob.topic, "ping", () => "pong", { lease: "1s" }).ready;
  bob.proxy.swallow();
  const { topic } = user("ann");
  await expect
    .poll(() => requestRemote(topic, "ping", 1, { timeout: 300 }).catch(({ code }) => code))
    .toBe("no_replier");
});

test("asking takes the right to publish, and replying the right to consume", async () => {
  const { user, name } = await fresh("plain");
  const { topic } = user("ann", { grants: { subscribe: [name] } });
  await expect(requestRemote(topic, "ping")).rejects.toMatchObject({ code: "forbidden" });
  await expect(replyRemote(topic, "ping", () => 1).ready).rejects.toMatchObject({ code: "forbidden" });
  await replyRemote(user("bob", { grants: { consume: [name] } }).topic, "ping", () => "pong").ready;
  expect(await requestRemote(user("cy", { grants: { publish: [name] } }).topic, "ping")).toBe("pong");
});

test("past the text that may wait a request is refused, and there is room again once one is answered", async () => {
  const { socket } = await fresh("plain");
  const [replier, asker] = [await socket("bob"), await socket("ann")];
  await replier.call({ op: "request.serve", id: "r", type: "big" });
  const ask = () => asker.call({ op: "request.ask" }, [{ type: "big", data: "x".repeat(500_000) }]);
  const answers = [];
  for (const n of range(16)) {
    answers.push(ask());
    await expect.poll(() => replier.of("request").length).toBe(n + 1);
  }
  expect((await ask()).error.code).toBe("overloaded");
  await replier.call({ op: "request.answer", request: replier.of("request")[0].request }, ["9007199254740993"]);
  expect((await answers[0]).result).toEqual({ answer: "9007199254740993" });
  ask();
  await expect.poll(() => replier.of("request").length).toBe(17);
});

test("a replier's failure is no fault of the server's, for an asker over HTTP", async () => {
  const { user, log } = await fresh("plain");
  await replyRemote(user("ann").topic, "t", () => Promise.reject(new Error("out of tea"))).ready;
  expectProblem(
    await log.request("POST", "/frames", '{"op":"request.ask"}\n{"type":"t"}'),
    502,
    "handler_failed",
    /tea/,
  );
});
