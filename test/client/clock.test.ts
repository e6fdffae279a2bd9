import { describe, expect, test } from "vitest";
import { signToken } from "../../src/protocol/token.ts";
import { collect, numbered, range, useServer } from "./fixture.ts";
import { HOUR, trueNow, wrongClock } from "./wrong-clock.ts";

const secret = "a secret that only these tests use, and long enough";
const sign = (options = {}) => signToken({ secret, subject: "ann", admin: ["**"], ...options });
const setUp = useServer({ vars: { TIDELOG_SECRET: secret } }, sign);

describe.each([-3, 3])("with a clock that jumps by %i hours", (hours) => {
  test("a renewal that fails is tried again in time, on the same socket", async () => {
    const { open, proxy } = await setUp();
    const [short, long] = [await sign({ expiresIn: "3s" }), await sign()];
    const step = wrongClock(0);
    let calls = 0;
    const token = () => {
      if (++calls !== 2) return calls === 1 ? short : long;
      step(hours * HOUR);
      throw new Error("Not now");
    };
    const { client, topic } = open({ token });
    await topic.subscribe().ready;
    const states = collect(client.lifecycle, "state");
    await expect.poll(() => calls).toBe(3);
    await topic.publish("n", 1);
    expect([states, proxy.requests.filter((line) => line.endsWith("/socket")).length]).toEqual([[], 1]);
  });

  test("a Retry-After that is a date is measured against the answer's own", async () => {
    const { open } = await setUp();
    const sentAt = [];
    const limiting = (url, init) => {
      const headers = {
        date: new Date(trueNow()).toUTCString(),
        "retry-after": new Date(trueNow() + 1000).toUTCString(),
      };
      return sentAt.push(performance.now()) > 1
        ? fetch(url, init)
        : new Response("Slow down", { status: 429, headers });
    };
    const { topic } = open({ token: await sign(), transport: "http", fetch: limiting });
    wrongClock(hours * HOUR);
    await topic.publish("n", 1, { signal: AbortSignal.timeout(20_000) });
    expect(sentAt[1] - sentAt[0]).toBeGreaterThan(990);
  });

  test("refused and parked events keep their order", async () => {
    const { open, log } = await setUp();
    const { client, topic } = open({ token: await sign({ admin: [], subscribe: ["**"] }) });
    const subscription = topic.subscribe({ from: "start", retry: { attempts: 1 } });
    subscription.on("n", () => Promise.reject(new Error("No")));
    const step = wrongClock(0);
    for (const n of range(3)) {
      step(n * hours * HOUR);
      await Promise.all([topic.enqueue("n", n).then(() => client.flush()), log.publish(numbered([n]))]);
      await expect.poll(() => subscription.deadLetters.list()).toHaveLength(n + 1);
    }
    for (const kept of [client.outbox.refused, subscription.deadLetters]) {
      expect((await kept.list()).map(({ event }) => event.data)).toEqual(range(3));
    }
  });
});
