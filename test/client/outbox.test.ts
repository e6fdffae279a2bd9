import { expect, test } from "vitest";
import { httpTopic } from "../support/http.ts";
import { collect, range, useServer } from "./fixture.ts";

const setUp = useServer();
const streamOf = (log) => log.url.replace("topics", "stream");
const makeText = (log) => fetch(streamOf(log), { method: "PUT", headers: { "content-type": "text/plain" } });

test("what earlier clients queued is sent in order by one that never opens the topic", async () => {
  const { open, proxy, logged } = await setUp();
  proxy.refuse();
  for (const from of [0, 3]) {
    const { client, topic } = open();
    for (const n of range(3, from)) await topic.enqueue("n", n);
    await client.close();
  }
  const { client } = open();
  const counts = collect(client.lifecycle, "outbox");
  await expect.poll(() => client.outbox.pending).toBe(6);
  proxy.restore();
  await client.flush();
  expect(await logged()).toEqual(range(6));
  expect([counts[0], counts.at(-1)]).toEqual([{ pending: 6 }, { pending: 0 }]);
});

test("two clients that send the same outbox store each event once", async () => {
  const { open, proxy, logged } = await setUp();
  proxy.refuse();
  const first = open();
  for (const n of range(40)) await first.topic.enqueue("n", n);
  const clients = [first, open(), open({ transport: "http" })].map(({ client }) => client);
  await expect.poll(() => clients.map(({ outbox }) => outbox.pending)).toEqual([40, 40, 40]);
  proxy.restore();
  await Promise.all(clients.map((client) => client.flush()));
  expect(await logged()).toEqual(range(40));
});

test("one user's outbox is not another's, and clear wipes only its own", async () => {
  const { open, proxy, logged } = await setUp();
  proxy.refuse();
  const [ann, bob] = ["ann", "bob"].map((user) => open({ user }));
  await ann.topic.enqueue("n", "ann");
  await bob.topic.enqueue("n", "bob");
  await Promise.all([ann.client.clear(), bob.client.close()]);
  proxy.restore();
  for (const user of ["ann", "cy"]) await open({ user }).client.flush();
  expect(await logged()).toEqual([]);
  await open({ user: "bob" }).client.flush();
  expect(await logged()).toEqual(["bob"]);
});

test("a refused event is set aside with its reason, blocks nothing, and can be retried or discarded", async () => {
  const { open, log, logged, server } = await setUp();
  await makeText(log);
  const { client, topic } = open();
  const told = collect(client.lifecycle, "refused");
  const other = httpTopic(server);
  const [{ id }, dropped] = await Promise.all([topic.enqueue("n", 1), topic.enqueue("n", 2)]);
  await client.topic(other.name).publish("n", 3);
  await client.flush();
  const refused = { id, topic: log.name, event: { type: "n", data: 1 }, error: { code: "wrong_content_type" } };
  expect(told).toMatchObject([refused, { id: dropped.id }]);
  await client.close();

  const next = open().client;
  expect(await next.outbox.refused.list()).toMatchObject([refused, { id: dropped.id }]);
  expect(await next.outbox.refused.discard(dropped.id)).toBe(1);
  await log.ok("DELETE");
  expect(await next.outbox.refused.retry()).toBe(1);
  await next.flush();
  expect([await logged(), (await log.readAll())[0].id, await next.outbox.refused.list()]).toEqual([[1], id, []]);
});

test("the fallback gets each event that is set aside, and can take it over", async () => {
  const { open, log } = await setUp();
  await makeText(log);
  const fallback = ({ event }) => (event.data === "throw" ? Promise.reject(new Error("no")) : event.data === "take");
  const { client, topic, errors } = open({ outbox: { fallback } });
  for (const data of ["take", "leave", "throw"]) {
    await expect(topic.publish("n", data)).rejects.toMatchObject({ code: "wrong_content_type" });
  }
  expect((await client.outbox.refused.list()).map(({ event }) => event.data).sort()).toEqual(["leave", "throw"]);
  expect(errors).toMatchObject([{ error: { code: "handler_failed" } }]);
});

test("with a limit on attempts it gives up, and a retry does not double an event that had arrived", async () => {
  const { open, logged } = await setUp();
  let lost = 0;
  const lossy = async (url, init) => {
    const answer = await fetch(url, init);
    return ++lost <= 3 ? Promise.reject(new Error("lost")) : answer;
  };
  const retry = { attempts: 3, backoff: "fixed", delay: 1 };
  const { client, topic } = open({ transport: "http", fetch: lossy, outbox: { retry } });
  await expect(topic.publish("n", 1)).rejects.toMatchObject({ code: "outcome_unknown" });
  expect([lost, await logged()]).toEqual([3, [1]]);
  expect(await client.outbox.refused.retry()).toBe(1);
  await client.flush();
  expect(await logged()).toEqual([1]);
});

test("an event that was given up on before it arrived is stored by a retry, however much followed it", async () => {
  const { open, log, logged } = await setUp();
  let calls = 0;
  const lossy = (url, init) => (++calls === 1 ? Promise.reject(new Error("lost")) : fetch(url, init));
  const { client, topic } = open({ transport: "http", fetch: lossy, outbox: { retry: { attempts: 1 } } });
  await expect(topic.publish("n", "late")).rejects.toMatchObject({ code: "outcome_unknown" });
  for (const n of range(12)) {
    await topic.publish("n", n);
    await log.publish({ type: "between" });
    await client.flush();
  }
  await client.outbox.refused.retry();
  await client.flush();
  expect((await logged()).filter((data) => data !== undefined)).toEqual([...range(12), "late"]);
});

test("time spent disconnected uses up no attempts", async () => {
  const { open, logged } = await setUp();
  const { client, topic } = open({ outbox: { retry: { attempts: 1, delay: 1 } } });
  client.disconnect();
  await topic.enqueue("n", 1);
  await expect(client.flush({ signal: AbortSignal.timeout(100) })).rejects.toMatchObject({ code: "aborted" });
  expect(client.state).toBe("offline");
  client.reconnect();
  await client.flush();
  expect(await logged()).toEqual([1]);
});

test("a full outbox refuses at once, and takes events again when it has drained", async () => {
  const { open, proxy, logged } = await setUp();
  proxy.refuse();
  const { client, topic } = open({ outbox: { limit: 3 } });
  const results = await Promise.allSettled(range(4).map((n) => topic.enqueue("n", n)));
  expect(results.map(({ reason }) => reason?.code)).toEqual([undefined, undefined, undefined, "buffer_full"]);
  proxy.restore();
  await client.flush();
  await topic.publish("n", 4);
  expect(await logged()).toEqual([0, 1, 2, 4]);
});

test("in open mode, a client with a user asks for its subject once, and then sends without one", async () => {
  const { open, logged, proxy } = await setUp();
  const { client, topic } = open({ user: "ann", transport: "http" });
  const states = collect(client.lifecycle, "state");
  for (const n of range(3)) await topic.publish("n", n);
  expect([await logged(), proxy.requests.length]).toEqual([range(3), 4]);
  expect(states.map(({ state }) => state)).toEqual(["connecting", "online"]);
});
