import { getEventListeners } from "node:events";
import { describe, expect, test } from "vitest";
import { connect, memoryStore } from "../../src/index.ts";
import { collect, range, useServer } from "./fixture.ts";

const setUp = useServer();
const coded = (code, message = /./) => ({ code, message: expect.stringMatching(message) });

describe.each(["auto", "http"])("over the transport %s", (transport) => {
  test("calls made together keep their order, and each learns its own id and offset", async () => {
    const { log, open } = await setUp();
    const { topic } = open({ transport });
    const published = await Promise.all(range(2500).map((n) => topic.publish("n", n)));
    const events = await log.readAll();
    expect(events.map(({ data }) => data)).toEqual(range(2500));
    expect(published).toEqual(events.map(({ id, offset }) => ({ id, offset })));
  });

  test.each([
    ["before the send", (proxy) => proxy.cut()],
    ["after the send", (proxy) => void proxy.cutAt("outcomes")],
    ["after the acknowledgement", () => {}],
  ])("a link that is cut %s leaves one entry", async (_, fault) => {
    const { open, proxy, log } = await setUp();
    const { client, topic } = open({ transport });
    await topic.publish("n", 0);
    fault(proxy);
    const { offset } = await topic.publish("n", 1);
    proxy.cut();
    await topic.publish("n", 2);
    await client.flush();
    const events = await log.readAll();
    expect([events.map(({ data }) => data), events[1].offset]).toEqual([[0, 1, 2], offset]);
  });

  test("a rate limit is waited out, in order, and without hammering", async () => {
    const { open, log, logged } = await setUp();
    await log.configure({ rateLimit: { limit: 2, per: "300ms" } });
    // With two attempts in all, only a client that waits as long as it is told gets them through.
    const { topic } = open({ transport, outbox: { retry: { attempts: 2, delay: 0 } } });
    for (const n of range(5)) await topic.publish("n", n);
    expect(await logged()).toEqual(range(5));
  });
});

test("calls made together travel together", async () => {
  const { open, proxy } = await setUp();
  const { topic } = open({ transport: "http" });
  await Promise.all(range(500).map((n) => topic.publish("n", n)));
  expect(proxy.requests).toHaveLength(1);
});

test("events that trickle in behind a large frame wait for its answer, and share one frame", async () => {
  const { open, proxy } = await setUp();
  const sizes = [];
  class Counting extends WebSocket {
    send(text) {
      if (text.includes('"publish"')) sizes.push(text.split("\n").length - 1);
      super.send(text);
    }
  }
  const { client, topic } = open({ WebSocket: Counting });
  await topic.publish("n", 0);
  proxy.stall("down");
  for (const n of range(2)) await topic.enqueue("n", n);
  await Promise.all(range(100).map((n) => topic.enqueue("n", n)));
  for (const n of range(5)) await topic.enqueue("n", n);
  proxy.restore();
  await client.flush();
  expect(sizes).toEqual([1, 1, 1, 100, 5]);
});

test("options become attributes, bytes come back as bytes, and a chosen id is stored once", async () => {
  const { topic } = (await setUp()).open();
  const options = { id: "one", key: "k", subject: "s", attributes: { correlationid: "c" } };
  const first = await topic.publish("blob", new Uint8Array([0, 255]), options);
  expect(await topic.publish("blob", "again", options)).toEqual({ ...first, duplicate: true });
  const text = "line\nbreak \u2028 \0 \ud800 😀";
  await topic.publish("text", text);
  await topic.publish("bare");
  const [blob, ...rest] = await Array.fromAsync(topic.read());
  expect(blob).toMatchObject({ ...options, data: new Uint8Array([0, 255]), offset: first.offset });
  expect(rest.map(({ data }) => data)).toEqual([text, undefined]);
});

test("an outgoing listener can veto or annotate, on the topic or the client", async () => {
  const { open, log } = await setUp();
  const { client, topic } = open();
  client.topic(log.name).outgoing.on("secret", (event) => event.preventDefault());
  client.outgoing.on("**", (event) => {
    event.attributes.via = event.topic;
  });
  await expect(topic.publish("secret", 1)).rejects.toMatchObject({ code: "vetoed" });
  await topic.publish("open", 2);
  expect(await log.readAll()).toMatchObject([{ data: 2, via: log.name }]);
});

test("an async schema does not reorder calls", async () => {
  const { open, logged } = await setUp();
  const outgoing = (draft) => (draft.data % 2 ? draft : new Promise((done) => setTimeout(done, 9 - draft.data, draft)));
  const { topic } = open({}, { schema: { outgoing, incoming: (event) => event } });
  await Promise.all(range(8).map((n) => topic.publish("n", n)));
  expect(await logged()).toEqual(range(8));
});

test("a bad event is refused by name, and those around it are unharmed", async () => {
  const { open, logged, proxy } = await setUp();
  const { topic } = open();
  const cycle = { a: {} };
  cycle.a.b = cycle;
  const cases = [
    [["n", cycle], coded("invalid_event", /data\.a\.b is a cycle/)],
    [["n", { big: 1n }], coded("invalid_event", /data\.big is a bigint/)],
    [["n", [Number.NaN]], coded("invalid_event", /data\.0 is NaN/)],
    [["n", new Map()], coded("invalid_event", /Map/)],
    [["n", "é".repeat(300_000)], coded("too_large", /512 KiB/)],
    [["n", range(129).reduce((inner) => [inner], 0)], coded("too_deep", /128/)],
    [["", 1], coded("invalid_event", /type/)],
    [[undefined, 1], coded("invalid_event", /type/)],
    [["n", 1, { key: 5 }], coded("invalid_event", /partitionkey/)],
    [["n", 1, { attributes: { Bad: 1 } }], coded("invalid_event", /Bad/)],
    [["n", 1, { deliverAt: "soon" }], coded("invalid_argument", /deliverAt/)],
    [
      [
        "n",
        {
          toJSON: null,
          when: new (class {
            toJSON() {
              return 1n;
            }
          })(),
        },
      ],
      coded("invalid_event", /JSON/),
    ],
  ];
  await Promise.all(
    cases.flatMap(([call, error], n) => [
      topic.publish("n", n),
      expect(topic.publish(...call)).rejects.toMatchObject(error),
    ]),
  );
  expect(await logged()).toEqual(range(cases.length));
  expect(proxy.requests).toHaveLength(1);
});

test("the deepest and the largest event that the client takes, the server takes too", async () => {
  const { open, logged } = await setUp();
  const { topic } = open();
  const sent = [range(128).reduce((inner) => [inner], 0), "x".repeat(524_288 - '{"type":"n","data":""}'.length)];
  await Promise.all(sent.map((data) => topic.publish("n", data)));
  expect(await logged()).toEqual(sent);
});

test("bad options, names and offsets are refused at the call", async () => {
  const { client, topic } = (await setUp()).open();
  const url = "http://127.0.0.1";
  const store = memoryStore();
  for (const [call, error] of [
    [() => connect(), coded("invalid_argument", /url/)],
    [() => connect({ url: "ftp://127.0.0.1" }), coded("invalid_argument", /url/)],
    [() => connect({ url, store, user: 7 }), coded("invalid_argument", /user/)],
    [() => connect({ url, store, transport: "sse" }), coded("invalid_argument", /transport/)],
    [() => connect({ url, store, heartbeat: { timeout: "soon" } }), coded("invalid_argument", /heartbeat/)],
    [() => connect({ url, store, outbox: { limit: 0 } }), coded("invalid_argument", /limit/)],
    [() => connect({ url, store, outbox: { fallback: "log" } }), coded("invalid_argument", /fallback/)],
    [() => connect({ url, store, heartbeat: { timeout: 0 } }), coded("invalid_argument", /heartbeat/)],
    [() => connect({ url, store, token: "abc\n" }), coded("invalid_argument", /token/)],
    [() => topic.subscribe({ bootstrap: "later" }), coded("invalid_argument", /bootstrap/)],
    [() => topic.subscribe({ middleware: () => {} }), coded("invalid_argument", /list/)],
    [() => client.topic("a//b"), coded("invalid_topic", /a\/\/b/)],
    [() => topic.subscribe({ from: "yesterday" }), coded("invalid_offset", /yesterday/)],
    [() => topic.subscribe({ from: new Date(Number.NaN) }), coded("invalid_argument", /from/)],
    [() => topic.subscribe({ exclusive: true }), coded("invalid_argument", /name/)],
    [() => topic.subscribe({ retry: { attempts: 0 } }), coded("invalid_argument", /attempts/)],
    [() => topic.read({ after: "12" }).next(), coded("invalid_offset")],
    [() => topic.read({ limit: 0 }).next(), coded("invalid_argument", /limit/)],
    [() => client.offsets.reset("t", "n", "12"), coded("invalid_offset")],
    [() => topic.enqueue("n", 1, { transaction: { abort() {} } }), coded("invalid_argument", /indexedDbStore/)],
  ]) {
    await expect((async () => call())()).rejects.toMatchObject(error);
  }
});

test("a publish that is given up on says its outcome is unknown, and arrives once", async () => {
  const { open, proxy, logged } = await setUp();
  const { client, topic } = open();
  await topic.publish("n", 0);
  proxy.stall("down");
  const giveUp = new AbortController();
  const publishing = topic.publish("n", 1, { signal: giveUp.signal });
  await expect.poll(logged).toEqual([0, 1]);
  giveUp.abort();
  await expect(publishing).rejects.toMatchObject({ code: "outcome_unknown" });
  proxy.cut();
  await client.flush();
  expect(await logged()).toEqual([0, 1]);
});

test("a publish that is aborted before it is in the outbox is never sent", async () => {
  const { open, logged } = await setUp();
  const { client, topic } = open();
  const early = new AbortController();
  const publishing = topic.publish("n", 0, { signal: early.signal });
  early.abort();
  await expect(publishing).rejects.toMatchObject({ code: "aborted" });
  await topic.publish("n", 1);
  await client.flush();
  expect([await logged(), client.outbox.pending]).toEqual([[1], 0]);
});

test("close ends every call and subscription", async () => {
  const { open, proxy } = await setUp();
  proxy.refuse();
  const { client, topic } = open();
  const states = collect(client.lifecycle, "state");
  const waits = [topic.publish("n", 1), topic.subscribe().ready, client.flush(), topic.read().next()];
  const codes = Promise.all(waits.map((wait) => wait.catch(({ code }) => code)));
  await client.close();
  expect(await codes).toEqual(["outcome_unknown", "closed", "closed", "closed"]);
  await expect(topic.publish("n", 2)).rejects.toMatchObject({ code: "closed" });
  expect(states.at(-1).state).toBe("closed");
});

test("calls that share a signal put one listener on it, and each is ended by it", async () => {
  const { open, proxy } = await setUp();
  proxy.refuse();
  const { topic } = open();
  const giveUp = new AbortController();
  const calls = range(50).map((n) => topic.publish("n", n, { signal: giveUp.signal }).catch(({ code }) => code));
  await topic.enqueue("n", 50);
  expect(getEventListeners(giveUp.signal, "abort")).toHaveLength(1);
  giveUp.abort();
  expect(await Promise.all(calls)).toEqual(Array(50).fill("outcome_unknown"));
});
