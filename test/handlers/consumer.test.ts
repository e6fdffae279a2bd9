import { expect, onTestFinished, test } from "vitest";
import { startConsumer } from "../../src/consume/consumer.ts";
import { toJoinRequest, toPlan } from "../../src/handlers/consumer/options.ts";

test("a join carries bootstrap only when it is given", () => {
  expect(toJoinRequest({ types: "a" })).toStrictEqual({ types: ["a"] });
  expect(toJoinRequest({ types: "a", bootstrap: true })).toStrictEqual({ types: ["a"], bootstrap: true });
});

test("a ready frame wakes the parked members of the group that it names, or all if it names none", async () => {
  const life = new AbortController();
  onTestFinished(() => life.abort());
  const listeners = [];
  const pulls = { a: 0, b: 0 };
  const socket = {
    name: "jobs",
    signal: life.signal,
    session: { persist: (_signal, task) => task() },
    hold: (listener) => listeners.push(listener),
    async call({ op, group }) {
      if (op === "groups.pull") pulls[group]++;
      return { deliveries: [], parked: true };
    },
  };
  const send = (frame) => listeners.map((listener) => listener.frame(frame));
  for (const group of ["a", "b"]) startConsumer(socket, toPlan({ group }), async () => {});
  await expect.poll(() => pulls).toEqual({ a: 1, b: 1 });
  send({ op: "groups.ready", group: "b" });
  await expect.poll(() => pulls).toEqual({ a: 1, b: 2 });
  send({ op: "groups.ready" });
  await expect.poll(() => pulls).toEqual({ a: 2, b: 3 });
});
