// A group that the Worker declares is the Worker's to work. Others may watch it, and an admin may operate it.
import { describe, expect, test } from "vitest";
import { httpGroup, jobs } from "../groups/setup.ts";
import { workflows } from "../sagas/workflow.ts";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";

const topicIn = useTopics({ worker: `${import.meta.dirname}/declaring-worker.ts`, miniflare: { workflows } });

const CALLERS = [{ consume: ["**"] }, { admin: ["**"] }];
const ACKS = { acks: [{ lease: "0.a.1" }] };
const ROUTES = [
  ["PUT", "", { types: ["nothing"] }],
  ["PUT", "", {}],
  ["POST", "/pull", { wait: 10 }],
  ["POST", "/ack", ACKS],
];
const FRAMES = [
  { op: "groups.join", types: ["nothing"] },
  { op: "groups.pull" },
  { op: "groups.ack", ...ACKS },
  { op: "groups.leave", id: "1" },
];

async function expectRefused({ http, socket }, name) {
  for (const grants of CALLERS) {
    const outsider = await http("outsider", grants);
    const raw = await socket("outsider", grants);
    for (const [method, path, body] of ROUTES) {
      const answer = await httpGroup(outsider, name).request(method, path, body);
      expect.soft([answer.status, answer.body.code], `${method} ${path}`).toEqual([409, "conflict"]);
    }
    for (const frame of FRAMES.map((each) => ({ ...each, group: name }))) {
      expect.soft((await raw.call(frame)).error?.code, `${frame.op} on a socket`).toBe("conflict");
      expect.soft((await outsider.request("POST", "/frames", frame)).status, `${frame.op} over HTTP`).toBe(409);
    }
  }
}

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  test.each(["mail", "saga.order"])("nobody else can join, pull from, ack or leave the group %s", async (name) => {
    const place = await topicIn(layout, {});
    const { settings } = await httpGroup(place.log, name).info();
    await expectRefused(place, name);
    expect((await httpGroup(place.log, name).info()).settings).toEqual(settings);
  });

  test("nor before the topic exists, and the attempt does not create it", async () => {
    const place = await topicIn(layout);
    await expectRefused(place, "mail");
    expect((await place.log.request("GET")).status).toBe(404);
    await place.log.publish(jobs(2));
    await httpGroup(place.log, "mail").reaches({ acked: 2 });
  });

  test("a member's token reads its figures and dead letters, and an admin operates it", async () => {
    const { log, http } = await topicIn(layout);
    const admin = httpGroup(log, "mail");
    const watcher = httpGroup(await http("watcher", { consume: ["**"] }), "mail");
    await log.publish([...jobs(1), { type: "job", data: "bad" }]);
    await watcher.reaches({ acked: 1, deadLetters: 1 });
    expect(await watcher.deadLetters()).toMatchObject({ deadLetters: [{ error: "No mailbox" }] });
    expect(await watcher.ok("GET", "/deliveries")).toMatchObject({ total: 2 });

    await admin.ok("POST", "/pause");
    expect(await admin.ok("POST", "/dead-letters/replay", { all: true })).toEqual({ count: 1 });
    expect(await watcher.info()).toMatchObject({ paused: true, deadLetters: 0 });
    await admin.ok("POST", "/resume");
    await watcher.reaches({ deadLetters: 1 });
    expect(await admin.ok("POST", "/dead-letters/discard", { all: true })).toEqual({ count: 1 });
    await admin.ok("POST", "/seek", { to: "start" });
    await watcher.reaches({ acked: 2, deadLetters: 1 });
  });

  test("a group of another name is anyone's to work", async () => {
    const { log, http } = await topicIn(layout);
    const group = httpGroup(await http("member", { consume: ["**"] }), "mail2");
    await group.join();
    await log.publish(jobs(1));
    await group.settle(await group.pull());
    expect(await group.info()).toMatchObject({ acked: 1 });
  });
});

test("a saga still starts after an outsider has tried to change its group", async () => {
  const { log } = await topicIn("plain", {});
  await httpGroup(log, "saga.order").request("PUT", "", { types: ["nothing"] });
  await log.publish({ type: "placed" });
  await httpGroup(log, "saga.order").reaches({ lag: 0 });
  expect((await log.ok("GET", "/sagas")).sagas).toHaveLength(1);
});
