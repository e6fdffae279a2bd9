import { describe, expect, test } from "vitest";
import { checkPresenceHooks } from "../../worker/features/live/declaration.ts";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";
import { httpTopic } from "../support/http.ts";
import { dataOf } from "../worker/serve.ts";

const topicIn = useTopics({ worker: `${import.meta.dirname}/hooks-worker.ts` });

async function roomIn(layout) {
  const place = await topicIn(layout);
  const { server, name } = place;
  const log = httpTopic(server, `told/${name}`, await server.token({ subject: "admin", admin: ["**"] }));
  let seen = 0;
  return {
    ...place,
    async join(user, state = {}, ttl = 600_000) {
      const socket = await place.socket(user);
      await socket.call({ op: "presence.join", id: name.replace(/\W/g, ""), ttl }, [{ name: "x", ...state }]);
      return socket;
    },
    /** Waits until the hooks have said just this since the last call. */
    async told(...texts) {
      await expect.poll(async () => dataOf(await log.readAll()).slice(seen)).toEqual(texts);
      seen += texts.length;
    },
    ring: () => fetch(`${server.url}/ring?topic=${name}`),
    release: () => fetch(`${server.url}/release`),
    update: (socket, state) => socket.call({ op: "presence.join", id: name.replace(/\W/g, ""), ttl: 600_000 }, [state]),
  };
}

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  test("the hooks hear of each join and leave once, through updates, hibernation and a delete", async () => {
    const { join, told, update, evictAll, log } = await roomIn(layout);
    await log.publish({ type: "t" });
    const ann = await join("ann", { name: "Ann" });
    const bob = await join("bob");
    await told(`ann joins ${layout} as Ann`, `bob joins ${layout} as x`);
    await evictAll();
    await update(ann, { name: "Annie" });
    await evictAll();
    await log.ok("DELETE");
    await evictAll();
    bob.close();
    await told("bob leaves ann");
    await evictAll();
    ann.close();
    await told("ann leaves", "empty");
    await join("carl");
    await told(`carl joins ${layout} as x`);
  });

  test("a member whose lease has ended, or who is revoked, leaves though nobody is watching", async () => {
    const { join, told, evictAll, ring, log, probes } = await roomIn(layout);
    await join("ann");
    await join("bob", {}, 30_000);
    await told(`ann joins ${layout} as x`, `bob joins ${layout} as x`);
    await evictAll();
    expect(await probes.home()).toMatchObject({ tables: 3 });
    await ring();
    await told("bob leaves ann");
    await log.ok("POST", "/revocations", { subject: "ann" });
    await told("ann leaves", "empty");
  });
});

test("members who were lost in a crash leave, and a topic that does not exist then stores nothing", async () => {
  const { join, told, ring, probes } = await roomIn("plain");
  await join("ann");
  await told("ann joins plain as x");
  await probes.home({ crash: true });
  await ring();
  await told("ann leaves", "empty");
  await expect.poll(() => probes.home()).toMatchObject({ tables: 0 });
});

test("a slow hook delays no member, and misses no short visit", async () => {
  const { join, told, release, log } = await roomIn("plain");
  const ann = await join("ann", { isSlow: true });
  await told("ann joins plain as x");
  (await join("bob")).close();
  await expect.poll(async () => (await log.ok("GET", "/presence")).members).toHaveLength(1);
  ann.close();
  await expect.poll(async () => (await log.ok("GET", "/presence")).members).toHaveLength(0);
  await release();
  await told("ann leaves", "bob joins plain as x", "bob leaves", "empty");
});

test("a join that a crash cut short is run again for a member who is still there", async () => {
  const { join, told, release, probes, ring, socket } = await roomIn("relayed");
  await socket("watcher");
  await join("ann", { isSlow: true });
  await told("ann joins relayed as x");
  await probes.home({ crash: true });
  await release();
  await ring();
  await told("ann joins relayed as x");
});

test("a hook that throws is tried three times, and then the others go on", async () => {
  const { join, told } = await roomIn("plain");
  await join("ann", { failures: 3 });
  await join("bob", { failures: 1 });
  await told("bob joins plain as x");
});

test.each([
  [[], "presence must be"],
  [{ "rooms/*": () => {} }, "must be an object"],
  [{ "rooms/*": { onJoin() {} } }, 'There is no "onJoin"'],
  [{ "rooms/*": { join: true } }, "join"],
])("wrong hooks are refused when the Worker starts: %j", (presence, message) => {
  expect(() => checkPresenceHooks({ presence })).toThrow(message);
});
