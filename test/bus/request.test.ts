import { expect, test, vi } from "vitest";
import { gather, intercept, reply, request } from "../../src/bus/index.ts";
import { EventTarget } from "../../src/events/index.ts";
import { retry } from "../../src/handlers/index.ts";
import { after, codeOf, errorOf, never, throwing, useFakeClock } from "../handlers/controls.ts";

const advance = useFakeClock();

test("each asker gets its own answer, or the replier's own error", async () => {
  const bus = new EventTarget();
  const error = new RangeError("no");
  reply(bus, "wait", (e) => after(e.data, `${e.data} ms`));
  reply(bus, "fail", throwing(error));
  const answers = Promise.all([request(bus, "wait", 20), request(bus, "wait", 10)]);
  await advance(20);
  expect(await answers).toEqual(["20 ms", "10 ms"]);
  expect(await errorOf(request(bus, "fail"))).toBe(error);
  expect(vi.getTimerCount()).toBe(0);
});

test("a type has one replier, and with none the request fails without waiting", async () => {
  const bus = new EventTarget();
  bus.on("ask", () => "a listener is not a replier");
  const off = reply(bus, "ask", () => 1);
  expect(await codeOf(() => reply(bus, "ask", () => 2))).toBe("conflict");
  expect(await codeOf(() => reply(bus, "ask", () => 2, { shared: true }))).toBe("conflict");
  off();
  expect(await codeOf(request(bus, "ask"))).toBe("no_replier");
  reply(bus, "ask", () => 3, { shared: true });
  expect(await codeOf(() => reply(bus, "ask", () => 4))).toBe("conflict");
  expect(await request(bus, "ask")).toBe(3);
});

test("the nearest replier up the tree answers", async () => {
  const root = new EventTarget();
  const child = new EventTarget({ parent: root });
  reply(root, "who", () => "root");
  expect(await request(child, "who")).toBe("root");
  reply(child, "who", () => "child");
  expect([await request(child, "who"), await request(root, "who")]).toEqual(["child", "root"]);
});

test("a timeout or an abort rejects, and the replier is told", async () => {
  const bus = new EventTarget();
  const signals = [];
  reply(bus, "ask", (e) => never(signals.push(e.signal)));
  const controller = new AbortController();
  const codes = [{}, { timeout: 5 }, { signal: controller.signal }].map((limit) =>
    codeOf(request(bus, "ask", 1, limit)),
  );
  controller.abort();
  await advance(9999);
  expect(signals.map((signal) => signal.aborted)).toEqual([false, true, true]);
  await advance(1);
  expect(await Promise.all(codes)).toEqual(["timeout", "timeout", "aborted"]);
});

test("a request passes through the target's middleware", async () => {
  const bus = new EventTarget();
  intercept(bus, retry({ delay: 0 }));
  reply(bus, "ask", vi.fn().mockRejectedValueOnce("down").mockResolvedValue("up"));
  const answer = request(bus, "ask");
  await advance(5);
  expect(await answer).toBe("up");
});

test("gather gives every replier's outcome in order, and rejects only when aborted", async () => {
  const bus = new EventTarget();
  expect(await gather(bus, "quote")).toEqual([]);
  for (const replier of [() => after(10, 1), throwing("no"), never, () => 4])
    reply(bus, "quote", replier, { shared: true });
  const outcomes = gather(bus, "quote", undefined, { timeout: 50 });
  const controller = new AbortController();
  const aborted = codeOf(gather(bus, "quote", undefined, { signal: controller.signal }));
  controller.abort();
  await advance(50);
  expect((await outcomes).map(({ value, reason }) => value ?? reason.code ?? reason)).toEqual([1, "no", "timeout", 4]);
  expect([await aborted, vi.getTimerCount()]).toEqual(["aborted", 0]);
});
