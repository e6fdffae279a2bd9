// The release's routes and frames that `client.suite.ts` does not reach, and what an app's Worker declares.
import { describe, expect, test } from "vitest";
import { dataOf, httpGroup, jobs } from "../../groups/setup.ts";
import { LAYOUTS } from "../../scaling/fixture.ts";
import { freshTopic, httpTopic } from "../../support/http.ts";
import { JSON_BODY, streamOf } from "../../worker/serve.ts";

const adminToken = (server) => server.token({ subject: "admin", admin: ["**"] });

/** A topic whose name `app.ts` declares something for. */
export async function declaredTopic(server, prefix) {
  const token = await adminToken(server);
  const log = httpTopic(server, `${prefix}/${freshTopic()}`, token);
  return { log, copies: httpTopic(server, `copies/${log.name}`, token) };
}

/** What needs no binding but that of the topics. `topicIn` comes from `useTopics`. */
export function routesSuite(topicIn, layouts = LAYOUTS) {
  describe.each(layouts)("on a %s topic", (layout) => {
    test("a long poll is answered, and a topic is configured, renewed and deleted", async () => {
      const { log } = await topicIn(layout, { keyed: true });
      const waiting = log.read({ wait: "15s" });
      await log.publish({ type: "n", key: "k", data: 1 });
      const { events, next } = await waiting;
      expect(events).toMatchObject([{ data: 1, authid: "admin" }]);
      await log.ok("PUT", "/snapshots?key=k&name=s&version=1", "5");
      await log.ok("DELETE", "/snapshots?key=k");
      const history = await log.ok("GET", "/history?key=k&snapshot=s");
      expect(history).toMatchObject({ version: 1, events: [{ data: 1 }] });
      await log.ok("POST", "/generation");
      expect((await log.request("GET", `/events?after=${next}`)).body).toMatchObject({ reason: "generation" });
      expect(await log.info()).toMatchObject({ events: 1, settings: { keyed: true } });
      await log.ok("DELETE");
      expect((await log.request("GET")).status).toBe(404);
    });

    test("a group is worked and operated over HTTP", async () => {
      const { log } = await topicIn(layout);
      const group = httpGroup(log);
      await group.join({ record: true });
      const waiting = group.pull({ wait: "15s", id: "1", member: "m" });
      await log.publish(jobs(1));
      expect(await group.settle(await waiting, { outcome: "reject", error: "No" })).toEqual({ lost: [] });
      expect(await group.ok("GET", "/dead-letters/errors")).toEqual({ errors: [{ error: "No", count: 1 }] });
      expect(await group.ok("GET", "/deliveries")).toMatchObject({ deliveries: [{ status: "rejected", member: "m" }] });
      expect(await group.ok("POST", "/dead-letters/discard", { all: true })).toEqual({ count: 1 });
      expect(await group.ok("DELETE", "/deliveries?force&before=2999-01-01T00:00:00Z")).toEqual({ count: 1 });
      await group.ok("POST", "/pause");
      expect(await group.ok("POST", "/seek", { to: "start" })).toMatchObject({ paused: true, lag: 1 });
      await group.ok("POST", "/resume");
      expect(dataOf(await group.pull())).toEqual([0]);
      await group.ok("DELETE");
      expect(await log.ok("GET", "/groups")).toEqual({ groups: [] });
    });

    test("a socket renews its token, stops listening, calls off a pull and withdraws a request", async () => {
      const { server, log, socket } = await topicIn(layout);
      const [replier, raw] = [await socket("replier"), await socket("admin")];
      const result = async (frame, lines) => {
        const reply = await raw.call(frame, lines);
        expect(reply.error).toBeUndefined();
        return reply.result;
      };
      expect((await result({ op: "auth", token: await adminToken(server) })).expiresIn).toBeGreaterThan(0);
      await result({ op: "listen" });
      await result({ op: "unlisten" });
      await result({ op: "groups.join", group: "g" });
      await log.publish(jobs(1));
      expect((await result({ op: "groups.pull", group: "g", id: "1", member: "m" })).deliveries).toHaveLength(1);
      await result({ op: "groups.leave", group: "g", id: "1" });
      expect(await httpGroup(log).info()).toMatchObject({ inFlight: 0, lag: 1 });

      await replier.call({ op: "request.serve", id: "r", type: "ask", ttl: 60_000 });
      const asked = raw.call({ op: "request.ask", id: "q", timeout: 20_000 }, [{ type: "ask" }]);
      await expect.poll(() => replier.of("request")).toHaveLength(1);
      await result({ op: "request.withdraw", id: "q" });
      await asked;
      await expect.poll(() => replier.of("request.ended")).toHaveLength(1);
      expect(raw.events()).toEqual([]);
    });

    test("a consumer in the Worker publishes with its acks, and to another topic", async () => {
      const { log, copies } = await declaredTopic((await topicIn(layout)).server, `${layout}/echo`);
      await log.publish([..."abcd"].map((key) => ({ type: "said", key, data: key })));
      await expect.poll(() => log.readAll({ type: "echoed" })).toHaveLength(4);
      expect((await copies.readAll()).map(({ data }) => data).sort()).toEqual([..."abcd"]);
    });
  });

  test("a stream is created, appended to, followed, forked, closed and deleted", async () => {
    const { server, name } = await topicIn("plain");
    const token = await adminToken(server);
    const [stream, fork] = [name, `${name}-fork`].map((each) => streamOf(server, each, token));
    const producer = { ...JSON_BODY, "producer-id": "p", "producer-epoch": "0", "producer-seq": "0" };
    expect((await stream.request("PUT", { ...JSON_BODY, "stream-ttl": "3600" })).status).toBe(201);
    const waiting = stream.read("?offset=-1&live=long-poll");
    expect((await stream.request("POST", producer, "[1,2]")).status).toBe(200);
    expect((await stream.request("POST", producer, "[1,2]")).status).toBe(204);
    expect((await waiting).body).toEqual([1, 2]);
    expect((await fork.request("PUT", { "stream-forked-from": `/v1/stream/${name}` })).status).toBe(201);
    expect((await fork.request("HEAD")).headers.get("stream-ttl")).toBe("3600");
    await fork.request("POST", { ...JSON_BODY, "stream-closed": "true" }, "3");
    expect((await fork.read("?offset=-1&live=sse")).text).toMatch(/1,\s*(data:)?\s*2,\s*(data:)?\s*3/);
    await stream.request("DELETE");
    expect((await stream.read()).status).toBe(410);
    await fork.request("DELETE");
    expect((await stream.read()).status).toBe(404);
  });

  test("the health check and the client's file are served", async () => {
    const { server } = await topicIn("plain");
    expect(await (await fetch(`${server.url}/health`)).json()).toEqual({ status: "ok" });
    expect(await (await fetch(`${server.url}/tidelog.js`)).text()).toContain("tidelog.v1");
  });
}

/** What needs the bindings of relays, the directory and sagas. */
export function optionalBindingsSuite(topicIn) {
  test("the second socket of a relayed topic is on a relay", async () => {
    const { log, socket } = await topicIn("relayed", {});
    await socket();
    await socket();
    expect(await log.info()).toMatchObject({ relays: 1 });
  });

  test.each(["plain", "partitioned"])("the directory has the figures of a %s topic", async (layout) => {
    const { server, name, log } = await topicIn(layout);
    const headers = { authorization: `Bearer ${await adminToken(server)}` };
    const get = (path) => fetch(`${server.url}${path}&prefix=${name}`, { headers });
    await httpGroup(log).join();
    await log.publish(jobs(8, (n) => `k${n}`));
    const listed = async () => (await (await get("/v1/topics?refresh=true")).json()).topics[0];
    await expect.poll(listed).toMatchObject({ name, events: 8, groups: 1, lag: 8 });
    expect(await (await get("/metrics?")).text()).toContain(`tidelog_group_lag_events{topic="${name}",group="g"} 8`);
  });

  test("a saga starts, waits for an event and completes", async () => {
    const { server } = await topicIn("plain");
    const { log } = await declaredTopic(server, "plain/orders");
    await log.publish({ type: "placed", key: "o" });
    await expect.poll(() => log.ok("GET", "/sagas")).toMatchObject({ sagas: [{ status: "waiting" }] });
    const [{ id }] = (await log.ok("GET", "/sagas")).sagas;
    await log.publish({ type: "shipped", key: "o", data: "by sea" });
    await expect.poll(() => log.ok("GET", `/sagas/${id}`)).toMatchObject({ status: "completed" });
    const progress = httpTopic(server, `${log.name}/sagas`, await adminToken(server));
    await expect
      .poll(() => progress.readAll({ type: "saga.completed" }))
      .toMatchObject([{ data: { output: "by sea" } }]);
    expect((await log.request("POST", `/sagas/${id}/restart`, {})).body.code).toBe("conflict");
  });
}
