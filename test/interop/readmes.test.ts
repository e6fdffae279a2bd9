// What the READMEs of the Durable Streams packages show, past one page and one batch: here, and on the reference server.
import { DurableStream, IdempotentProducer, stream } from "@durable-streams/client";
import { DurableStreamTestServer } from "@durable-streams/server";
import { createStateSchema } from "@durable-streams/state";
import { createStreamDB } from "@durable-streams/state/db";
import { afterAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { startServer } from "../../src/testing/server.ts";
import { range } from "../groups/setup.ts";
import { freshTopic } from "../support/http.ts";

const ours = await startServer();
const reference = new DurableStreamTestServer({ host: "127.0.0.1", port: 0, longPollTimeout: 500 });
const BASES = { Tidelog: `${ours.url}/v1/stream`, "the reference server": await reference.start() };
afterAll(() => Promise.all([ours.close(), reference.stop()]));

const PAD = "ö".repeat(500);
const schema = createStateSchema({
  users: { schema: z.object({ id: z.string(), name: z.string() }), type: "user", primaryKey: "id" },
});

describe.each(Object.keys(BASES))("on %s", (name) => {
  const create = (contentType = "application/json", options = {}) =>
    DurableStream.create({ url: `${BASES[name]}/${freshTopic()}`, contentType, ...options });

  async function produce(handle, bodies) {
    const errors = [];
    const producer = new IdempotentProducer(handle, "p", { autoClaim: true, onError: (error) => errors.push(error) });
    for (const body of bodies) producer.append(body);
    await producer.flush();
    expect(errors).toEqual([]);
    return producer;
  }

  test("a catch-up read gives all of 3,000 messages of 1 kB, however it is taken", async () => {
    const handle = await create();
    const { url } = handle;
    await produce(
      handle,
      range(3000).map((n) => JSON.stringify({ n, PAD })),
    );
    const numbers = (items) => items.map(({ n }) => n);
    const once = await stream({ url, live: false });
    expect(numbers(await once.json())).toEqual(range(3000));
    expect([once.upToDate, once.offset]).toEqual([true, (await handle.head()).offset]);
    expect(numbers(await (await stream({ url })).json())).toEqual(range(3000));
    expect(numbers(await Array.fromAsync((await stream({ url, live: false })).jsonStream()))).toEqual(range(3000));
  });

  test("the producer stores 200,000 small appends, and closes", async () => {
    const handle = await create();
    const producer = await produce(handle, range(200_000).map(String));
    await producer.close('"end"');
    const response = await stream({ url: handle.url });
    const items = [];
    response.subscribeJson((batch) => {
      for (const item of batch.items) items.push(item);
    });
    await expect.poll(() => items.length).toBe(200_001);
    expect(items.findIndex((item, at) => item !== at)).toBe(200_000);
    expect(response.streamClosed).toBe(true);
  });

  test("12,000 appends at once are batched", async () => {
    const handle = await create("application/json", { ttlSeconds: 3600 });
    await Promise.all(range(12_000).map((n) => handle.append(`${n}`)));
    expect(await (await handle.stream({ live: false })).json()).toEqual(range(12_000));
  });

  test("text that is piped in, and streamed in, comes back whole", async () => {
    const handle = await create("text/plain");
    const lines = range(3000).map((n) => `${n} ${PAD}\n`);
    await ReadableStream.from(lines).pipeTo(handle.writable());
    const text = lines.join("");
    expect((await (await handle.stream({ live: false })).text()) === text).toBe(true);
    const other = await create("text/plain");
    await other.appendStream(ReadableStream.from(lines));
    expect((await (await other.stream({ live: false })).text()) === text).toBe(true);
  });

  test.each([true, "long-poll", "sse"])("bytes are followed from now with live: %s, up to the close", async (live) => {
    const handle = await create("application/octet-stream");
    await handle.append(Uint8Array.of(9));
    const response = await handle.stream({ offset: (await handle.head()).offset, live });
    const got = [];
    const reading = response.bodyStream().pipeTo(new WritableStream({ write: (piece) => void got.push(piece) }));
    const bytes = Buffer.alloc(1_200_000, Uint8Array.of(0, 255, 128, 10, 13));
    await handle.append(bytes);
    // The client fetches ahead, and drops the last response if it learns of the close while it pipes the one before.
    await expect.poll(() => Buffer.concat(got).length).toBe(bytes.length);
    await handle.close({ body: Uint8Array.of(1) });
    await reading;
    expect(Buffer.concat(got).equals(Buffer.concat([bytes, Uint8Array.of(1)]))).toBe(true);
  });

  test.each([true, "sse", false])("a StreamDB with live: %s loads 3,000 rows", async (live) => {
    const handle = await create();
    const insert = (id) => JSON.stringify(schema.users.insert({ value: { id: `${id}`, name: PAD } }));
    await produce(handle, range(3000).map(insert));
    const db = createStreamDB({
      streamOptions: { url: handle.url, contentType: "application/json" },
      live,
      state: schema,
    });
    onTestFinished(db.close);
    await db.preload();
    expect(db.collections.users.size).toBe(3000);
    if (!live) return;
    await db.stream.append(JSON.stringify(schema.users.delete({ key: "7", headers: { txid: "gone" } })));
    await db.utils.awaitTxId("gone");
    expect([db.collections.users.size, db.collections.users.has("7")]).toEqual([2999, false]);
  });

  test("a StreamDB fails at a reset, so the manual says to delete instead", async () => {
    const handle = await create();
    await handle.append(JSON.stringify({ headers: { control: "reset" } }));
    using _quiet = vi.spyOn(console, "error").mockImplementation(() => {});
    const db = createStreamDB({ streamOptions: { url: handle.url, contentType: "application/json" }, state: schema });
    onTestFinished(db.close);
    await expect(db.preload()).rejects.toThrow(/No pending sync transaction/);
  });
});
