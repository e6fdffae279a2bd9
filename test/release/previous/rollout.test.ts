// A deploy that replaces the release under topics that are in use.
import { describe, expect, test } from "vitest";
import { collect, range } from "../../client/fixture.ts";
import { httpGroup, jobs } from "../../groups/setup.ts";
import { LAYOUTS } from "../../scaling/fixture.ts";
import { previousClient } from "./checkout.ts";
import { connectWith, deploy, objectsOf, ROLES, useMixedTopics } from "./deployment.ts";

const topicIn = useMixedTopics();
const sorted = (numbers) => [...numbers].sort((a, b) => a - b);

async function onRelease(layout) {
  const place = await topicIn(layout);
  await deploy(place.server, ROLES);
  return place;
}

/** Publishes over HTTP as the manual says to: with an id, and again after an error that is retryable. */
async function post(log, event) {
  for (;;) {
    const { status, body } = await log.request("POST", "/events", event);
    if (status === 200) return;
    expect(body).toMatchObject({ retryable: true });
  }
}

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  test.each([
    ["the Worker", ROLES],
    ["the objects", ROLES.toReversed()],
  ])("nothing that was acknowledged is lost or repeated, when the deploy reaches %s first", async (_, order) => {
    const place = await onRelease(layout);
    const as = (subject) => connectWith(previousClient, place, subject).topic;
    const subscription = as("reader").subscribe({ from: "start", types: "n" });
    const heard = collect(subscription);
    await subscription.ready;
    const options = { group: "g", types: "n", concurrency: 4, lease: "500ms", quarantineAfter: 100 };
    const echo = ({ data, key }, { publish }) => publish("done", data, { key });
    await previousClient.consume(as("member"), options, echo).ready;

    const writer = as("writer");
    let sent = 0;
    let isOver = false;
    async function keepSending(send) {
      while (!isOver) await send(sent, `k${sent++ % 7}`);
    }
    async function roll() {
      for (let replaced = 0; replaced <= order.length; replaced++) {
        await deploy(place.server, order.slice(replaced), objectsOf(place.name));
        const enough = sent + 6;
        await expect.poll(() => heard.length).toBeGreaterThan(enough);
      }
    }
    await Promise.all([
      keepSending((data, key) => writer.publish("n", data, { key })),
      keepSending((data, key) => post(place.log, { type: "n", id: `${data}`, data, key })),
      roll().finally(() => {
        isOver = true;
      }),
    ]);

    const logged = async (type) => sorted((await place.log.readAll({ type })).map(({ data }) => data));
    expect(await logged("n")).toEqual(range(sent));
    await expect.poll(() => sorted(heard)).toEqual(range(sent));
    await expect.poll(() => logged("done")).toEqual(range(sent));
  });

  test("sockets that hibernate through the deploy keep their rights, their tail and their claims", async () => {
    const { server, name, log, socket } = await onRelease(layout);
    const rights = { subscribe: ["**"], publish: ["**"] };
    const [member, ann] = [await socket("member"), await socket("ann", rights)];
    await httpGroup(log).join();
    const { result } = await member.call({ op: "groups.pull", group: "g", park: true });
    await member.call({ op: "request.serve", id: "r", type: "ask", ttl: 60_000 });
    await ann.call({ op: "listen" });
    await ann.call({ op: "signals.listen", id: "s", ttl: 60_000 });
    await ann.call({ op: "presence.join", id: "p", ttl: 60_000 }, ['"here"']);

    await deploy(server, [], objectsOf(name), (object) => server.evict(object.name, object.className));

    await ann.call({ op: "publish", producer: "p", seq: 1 }, jobs(1));
    await expect.poll(ann.events).toMatchObject([{ type: "job", authid: "ann" }]);
    // Only a socket on the object that has the log can be parked.
    expect(!!result.parked).toBe(layout !== "partitioned");
    await expect.poll(() => member.of("groups.ready")).toHaveLength(result.parked ? 1 : 0);
    expect((await ann.call({ op: "groups.pull", group: "g" })).error.code).toBe("forbidden");
    expect(await log.ok("GET", "/presence")).toMatchObject({ members: [{ user: "ann", state: "here" }] });
    await member.call({ op: "signals.send" }, [{ type: "wave" }]);
    await expect.poll(() => ann.of("signals")).toMatchObject([{ events: [{ type: "wave" }] }]);
    const asked = ann.call({ op: "request.ask", id: "q", timeout: 20_000 }, [{ type: "ask" }]);
    await expect.poll(() => member.of("request")).toHaveLength(1);
    await member.call({ op: "request.answer", request: member.of("request")[0].request }, ["42"]);
    expect((await asked).result).toEqual({ answer: "42" });
  });
});
