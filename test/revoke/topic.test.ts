// A revocation waits for the next whole second, so these tests run side by side.
import { describe, expect, test, vi } from "vitest";
import { MAX_REVOCATIONS } from "../../worker/features/revocation/limits.ts";
import { withRevocation } from "../../worker/features/revocation/list.ts";
import { httpGroup, jobs } from "../groups/setup.ts";
import { LAYOUTS, SECRET } from "../scaling/fixture.ts";
import { httpTopic } from "../support/http.ts";
import { dataOf, numbered, streamOf } from "../worker/serve.ts";
import { craft } from "../worker/tokens.ts";
import { expectRevoked, REVOKED, until, useRevoking } from "./fixture.ts";

vi.setConfig({ maxConcurrency: 8 });

const topicIn = useRevoking();
const refusalOf = async (http) => (await http.request("POST", "/events", { type: "t" })).body;
const issuedAt = (iat) => craft({ sub: "bob", iat }, {}, new TextEncoder().encode(SECRET));
const publishing = (seq) => ({ op: "publish", producer: "p", seq });

describe.concurrent.each(LAYOUTS)("on a %s topic", (layout) => {
  test("the subject's sockets and presence end, hibernated or not, and nobody else's", async () => {
    const { as, log, revoke, evictAll, server, name } = await topicIn(layout);
    await log.publish(numbered(1));
    const bob = await as("bob");
    using first = await bob.socket();
    using ann = await (await as("ann")).socket();
    using second = await bob.socket();
    for (const [at, socket] of [first, ann, second].entries()) {
      await socket.call({ op: "listen" });
      await socket.call({ op: "presence.join", id: `m${at}` }, ["1"]);
    }
    await evictAll();
    await revoke("bob");
    expect((await log.ok("GET", "/presence")).members).toMatchObject([{ user: "ann" }]);
    await log.publish(numbered(1, 1));
    await until(() => expect(dataOf(ann.events())).toEqual([1]));
    for (const socket of [first, second, await bob.socket()]) {
      await expectRevoked(socket);
      expect(socket.events()).toEqual([]);
    }
    await evictAll();
    expect(await refusalOf(bob)).toMatchObject({ ...REVOKED, status: 401 });
    expect((await bob.request("GET", "/events")).body).toMatchObject(REVOKED);
    expect(await httpTopic(server, `${name}-other`, bob.token).publish(numbered(1))).toHaveLength(1);
  });

  test("its polls, pulls and requests end, and its leases go back at no cost", async () => {
    const { as, log, revoke, probes } = await topicIn(layout);
    const bob = await as("bob");
    const [group, idle] = [httpGroup(log), httpGroup(log, "idle")];
    await group.join({ lease: "10m" });
    await log.publish(jobs(3, (n) => `k${n}`));
    await idle.join({ from: "now" });
    using replier = await log.socket();
    await replier.call({ op: "request.serve", id: "r", type: "ask" });
    const leased = [];
    await until(async () => expect(leased.push(...(await httpGroup(bob).pull()))).toBe(3));
    const held = Promise.all([
      bob.request("GET", "/events?after=now&wait=20s"),
      httpGroup(bob, "idle").request("POST", "/pull", { wait: "20s" }),
      bob.request("POST", "/frames", '{"op":"request.ask","timeout":20000}\n{"type":"ask"}'),
    ]);
    const holder = layout === "plain" ? probes.home : () => probes.relay(layout === "relayed" ? 1 : 2);
    await until(async () => expect((await holder()).sockets).toBe(layout === "plain" ? 2 : 1));
    await until(() => expect(replier.of("request")).toHaveLength(1));
    await revoke("bob");
    await log.publish(jobs(1, undefined, 3));
    const [poll, pull, request] = await held;
    expect([poll.body.events, pull.body.deliveries ?? [], request.body]).toMatchObject([[], [], REVOKED]);
    await until(() => expect(replier.of("request.ended")).toHaveLength(1));
    expect(await idle.pull()).toMatchObject([{ attempt: 1 }]);
    const acks = leased.map(({ lease }) => ({ lease }));
    expect((await httpGroup(bob).request("POST", "/ack", { acks })).body).toMatchObject(REVOKED);
    const again = [];
    await until(async () => expect(again.push(...(await group.pull()))).toBe(4));
    expect(again.map(({ attempt }) => attempt)).toEqual([1, 1, 1, 1]);
  });

  test("its scheduled events are dropped only if that is asked", async () => {
    const { as, log, revoke } = await topicIn(layout);
    const later = (key) => ({ type: "t", partitionkey: key, deliverat: "2999-01-01T00:00:00Z" });
    for (const user of ["ann", "bob"]) await (await as(user)).publish(["a", "b", "c"].map(later));
    const authors = async () => (await log.ok("GET", "/scheduled")).scheduled.map(({ event }) => event.authid);
    await revoke("bob");
    expect(await authors()).toHaveLength(6);
    await revoke("bob", { dropScheduled: true });
    expect(await authors()).toEqual(["ann", "ann", "ann"]);
  });

  test("what a rule is still judging is neither stored nor passed on", async () => {
    const { as, log, revoke, ask, name } = await topicIn(layout, "/ruled");
    await log.publish(numbered(1));
    const bob = await as("bob");
    using listener = await log.socket();
    await listener.call({ op: "signals.listen", id: "s" });
    for (const op of ["publish", "signals.send"]) {
      const lines = `${JSON.stringify({ ...publishing(1), op })}\n{"type":"slow"}`;
      const sent = (await as("bob")).request("POST", "/frames", lines);
      await until(async () => expect(await ask("isJudging", name)).toBe(true));
      await revoke("bob");
      await ask("finishJudging", name);
      expect((await sent).body).toMatchObject(REVOKED);
    }
    await listener.call({ op: "signals.send" }, [{ type: "last" }]);
    await until(() => expect(listener.of("signals")).toMatchObject([{ events: [{ type: "last" }] }]));
    expect(await log.readAll()).toHaveLength(1);
    expect(await refusalOf(bob)).toMatchObject(REVOKED);
  });

  test("a rule can revoke the publisher whom it judges", async () => {
    const { as, log } = await topicIn(layout, "/ruled");
    const bob = await as("bob");
    using socket = await bob.socket();
    socket.send(publishing(1), [{ type: "spam" }, { type: "t" }]);
    await expectRevoked(socket);
    await log.publish(numbered(1));
    expect(await refusalOf(bob)).toMatchObject(REVOKED);
    expect(await log.readAll()).toHaveLength(1);
  });

  test("it holds before the topic exists and after it is deleted, until it is deleted itself", async () => {
    const { as, log, revoke } = await topicIn(layout);
    const bob = await as("bob");
    const info = await revoke("bob", { keepFor: "1h" });
    expect(Date.parse(info.keptUntil) - Date.parse(info.revokedAt)).toBe(3_600_000);
    expect((await log.request("GET")).status).toBe(404);
    for (let life = 0; life < 2; life++) {
      await log.publish(numbered(1));
      expect(await refusalOf(bob)).toMatchObject(REVOKED);
      await log.ok("DELETE");
    }
    await log.publish(numbered(1));
    expect(await log.ok("GET", "/revocations")).toEqual({ revocations: [info] });
    await log.ok("DELETE", "/revocations?subject=bob");
    expect(await bob.publish(numbered(1))).toHaveLength(1);
    using socket = await bob.socket();
    expect(socket.frames).toMatchObject([{ op: "ready" }]);
  });
});

describe.concurrent("a revocation", () => {
  test("ends an SSE response, and a fork of the topic", async () => {
    const { as, log, revoke, probes, server, name } = await topicIn("plain");
    await log.publish(numbered(1));
    const bob = await as("bob");
    const response = bob.stream.read("?offset=now&live=sse");
    await until(async () => expect((await probes.home()).sockets).toBe(1));
    await revoke("bob");
    await log.publish({ type: "secret" });
    expect((await response).text).not.toContain("secret");
    const fork = streamOf(server, `${name}-fork`, bob.token);
    expect((await fork.request("PUT", { "stream-forked-from": `/v1/stream/${name}` })).body).toMatchObject(REVOKED);
  });

  test("spares the tokens that are issued afterwards, in whole seconds too", async () => {
    const { as, using: withToken, revoke } = await topicIn("plain");
    const seconds = () => Math.floor(Date.now() / 1000);
    const earlier = await Promise.all([seconds(), undefined, Date.now()].map(issuedAt));
    await revoke("bob");
    const later = [withToken(await issuedAt(seconds())), await as("bob")];
    for (const http of later) expect(await http.publish(numbered(1))).toHaveLength(1);
    using socket = await later[0].socket();
    for (const token of earlier) {
      expect(await refusalOf(withToken(token))).toMatchObject(REVOKED);
      expect(await socket.call({ op: "auth", token })).toMatchObject({ error: REVOKED });
    }
    expect(await socket.call(publishing(1), [{ type: "t" }])).toHaveProperty("result");
  });

  test("has authorize asked again", async () => {
    const { using: withToken, revoke, ask } = await topicIn("sessions");
    const [ann, bob] = ["ann", "bob"].map(withToken);
    const sockets = [await ann.socket(), await bob.socket()];
    for (const socket of sockets) await socket.call({ op: "listen" });
    await ask("endSession", "bob");
    await Promise.all([revoke("ann"), revoke("bob")]);
    for (const socket of sockets) await expectRevoked(socket);
    using again = await ann.socket();
    expect(again.frames).toMatchObject([{ op: "ready" }]);
    expect((await bob.socket()).frames).toMatchObject([{ op: "error" }]);
  });

  test("says so if a relay could not be told, and tells it later, even after a crash", async () => {
    const { as, log, ask, name, probes } = await topicIn("relayed");
    using _own = await log.socket();
    using socket = await (await as("bob")).socket();
    await probes.relay(1, { isDeaf: true });
    expect(await ask("revoke", { subject: "bob", topic: name })).toMatchObject({ threw: { code: "unavailable" } });
    expect(await socket.call(publishing(1), [{ type: "t" }])).toMatchObject({ error: REVOKED });
    await probes.home({ crash: true });
    await probes.relay(1, { isDeaf: false });
    await expectRevoked(socket);
  });

  test("that is wrong is refused by name", async () => {
    const { ask, log, name } = await topicIn("plain");
    for (const [options, message] of [
      ["bob", "The options of revoke"],
      [{ topic: name }, "subject must be"],
      [{ subject: "" }, "subject must be"],
      [{ subject: "bob", topics: name }, 'There is no "topics"'],
      [{ subject: "bob", topic: "rooms/*" }, "rooms/*"],
      [{ subject: "bob", topic: null }, "null"],
      [{ subject: "bob", dropScheduled: true }, "dropScheduled needs a topic"],
      [{ subject: "bob", topic: name, keepFor: "soon" }, "keepFor"],
    ]) {
      expect((await ask("revoke", options)).threw?.message).toContain(message);
    }
    expect((await log.request("POST", "/revocations", { subject: 1 })).status).toBe(400);
    expect(await log.ok("GET", "/revocations")).toEqual({ revocations: [] });
  });
});

test("a full list refuses a new subject, and makes room only by what has lapsed", () => {
  const full = Array.from({ length: MAX_REVOCATIONS }, (_, n) => ({ subject: `u${n}`, at: 5 }));
  expect(() => withRevocation(full, { subject: "bob", at: 6 })).toThrow(/10000 subjects/);
  expect(withRevocation(full, { subject: "u0", at: 4, until: 9 }).at(-1)).toEqual({ subject: "u0", at: 5 });
  const lapsed = full.with(0, { subject: "u0", at: 5, until: 6 });
  expect(withRevocation(lapsed, { subject: "bob", at: 7 })).toEqual([...full.slice(1), { subject: "bob", at: 7 }]);
});
