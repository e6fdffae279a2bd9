// Every wait in the table of operations ends when its caller's token does. These tests wait for that, so they run side by side.
import { describe, expect, test, vi } from "vitest";
import { OPERATIONS } from "../../worker/features.ts";
import { dataOf, httpGroup, jobs } from "../groups/setup.ts";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";
import { httpTopic } from "../support/http.ts";
import { streamOf } from "../worker/serve.ts";

vi.setConfig({ maxConcurrency: 30 });

const topicIn = useTopics();
const until = (check, timeout = 10_000) => vi.waitFor(check, { timeout, interval: 100 });

const PULL = { op: "groups.pull", group: "g", wait: "15s" };
const ASK = [{ op: "request.ask", id: "q", timeout: 20_000 }, [{ type: "ask" }]];

/** A topic with a group, a replier who takes the place on its own object, and Ann, whose token soon expires. */
async function open(layout) {
  const { server, name, log } = await topicIn(layout);
  const group = httpGroup(log);
  await group.join();
  const replier = await log.socket();
  await replier.call({ op: "request.serve", id: "r", type: "ask", ttl: 60_000 });
  const tokenFor = (expiresIn) => server.token({ subject: "ann", admin: ["**"], expiresIn });
  const token = await tokenFor("4s");
  const ann = httpTopic(server, name, token);
  const expired = () => until(async () => expect((await ann.request("GET")).body.code).toBe("token_expired"));
  return {
    log,
    group,
    replier,
    ann,
    stream: streamOf(server, name, token),
    expired,
    renew: async (socket) => socket.call({ op: "auth", token: await tokenFor("1h") }),
    /** What `held` gives, long before its own wait would be over. */
    async endOf(held) {
      let outcome;
      void held.then((value) => {
        outcome = { value };
      });
      await expired();
      await until(() => expect(outcome, "the wait's end").toBeDefined(), 4000);
      return outcome.value;
    },
    async expectNothingLeased() {
      await log.publish(jobs(1));
      expect(await group.pull()).toMatchObject([{ attempt: 1 }]);
    },
    [Symbol.dispose]: replier.close,
  };
}

const frameBody = (frame) =>
  frame
    .flat()
    .map((line) => JSON.stringify(line))
    .join("\n");
const streamRead = (live, status) => ({
  needsOneOrder: true,
  hold: ({ stream }) => stream.read(`?offset=now&live=${live}`),
  ends: { status },
});

/** For each operation, each way to have it held over HTTP, and how that ends. */
const SAMPLES = {
  read: { "a long poll": { hold: ({ ann }) => ann.read({ wait: "15s" }), ends: { events: [], upToDate: true } } },
  "events.count": {
    "a long poll": {
      hold: async ({ ann }) => ann.ok("GET", `/count?wait=15s&after=${(await ann.info()).tail}`),
      ends: { count: 0, upToDate: true },
    },
  },
  "stream.read": { "a long poll": streamRead("long-poll", 204), SSE: streamRead("sse", 200) },
  "groups.pull": {
    "its route": { hold: ({ ann }) => ann.ok("POST", "/groups/g/pull", { wait: "15s" }), ends: { deliveries: [] } },
    "a posted frame": { hold: ({ ann }) => ann.ok("POST", "/frames", PULL), ends: { deliveries: [] } },
  },
  "pipe.read": {
    "a posted frame": {
      hold: ({ ann }) => ann.ok("POST", "/frames", { op: "pipe.read", id: "s", wait: "15s" }),
      ends: { id: "s", from: 0 },
    },
  },
  "request.ask": {
    "a posted frame": {
      hold: ({ ann }) => ann.request("POST", "/frames", frameBody(ASK)),
      ends: { body: { code: "timeout" } },
    },
  },
};

test("each operation that waits has a sample here", () => {
  const waits = [...OPERATIONS.values()].filter(({ effect }) => effect === "wait");
  expect(Object.keys(SAMPLES).sort()).toEqual(waits.map(({ name }) => name).sort());
});

describe.concurrent.each(LAYOUTS)("on a %s topic, when the token expires", (layout) => {
  const samples = Object.entries(SAMPLES)
    .flatMap(([name, ways]) => Object.entries(ways).map(([way, sample]) => [name, way, sample]))
    .filter(([, , { needsOneOrder }]) => !(needsOneOrder && layout === "partitioned"));

  test.each(samples)("%s by %s ends, and is given nothing after", async (_, __, { hold, ends }) => {
    using topic = await open(layout);
    expect(await topic.endOf(hold(topic))).toMatchObject(ends);
    await topic.expectNothingLeased();
  });

  test.each([
    ["pull", [PULL]],
    ["request", ASK],
  ])("a socket with a held %s is closed", async (_, held) => {
    using topic = await open(layout);
    using socket = await topic.ann.socket();
    void socket.call(...held);
    await topic.endOf(socket.closed);
    expect(socket.frames.at(-1)).toMatchObject({ op: "error", error: { code: "token_expired" } });
    await topic.expectNothingLeased();
  });

  test("a socket that has renewed it keeps its request", async () => {
    using topic = await open(layout);
    using socket = await topic.ann.socket();
    const asked = socket.call(...ASK);
    await until(() => expect(topic.replier.of("request")).toHaveLength(1));
    await topic.renew(socket);
    await topic.expired();
    await topic.replier.call({ op: "request.answer", request: topic.replier.of("request")[0].request }, ["42"]);
    expect(await asked).toMatchObject({ result: { answer: "42" } });
  });

  test("a socket that has renewed it goes on pulling", async () => {
    using topic = await open(layout);
    using socket = await topic.ann.socket();
    const held = socket.call(PULL);
    await topic.renew(socket);
    await topic.expired();
    await topic.log.publish(jobs(1));
    // The first may have ended, empty, with the token that it began under.
    const replies = [await held, await socket.call({ ...PULL, wait: 0 })];
    expect(replies.flatMap(({ result }) => result.deliveries)).toHaveLength(1);
    expect(dataOf(await topic.group.pull())).toEqual([]);
  });
});
