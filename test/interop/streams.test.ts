// What other people's clients need of a stream, where the reference server is no yardstick.
import { DurableStream, IdempotentProducer, stream } from "@durable-streams/client";
import { afterAll, describe, expect, test } from "vitest";
import { MAX_CATCH_UP_MESSAGES, MAX_STREAM_MESSAGES } from "../../src/protocol/limits.ts";
import { startServer } from "../../src/testing/server.ts";
import { range } from "../groups/setup.ts";
import { passTime } from "../readers/clock.ts";
import { launchBrowser } from "../support/browser.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, JSON_BODY, numbered, SECRET, streamOf } from "../worker/serve.ts";

const server = await startServer({ worker: `${import.meta.dirname}/worker.ts`, vars: { TIDELOG_SECRET: SECRET } });
afterAll(() => server.close());
const CLOSE = { "stream-closed": "true" };

async function as(subject, name, grants = { admin: ["**"] }) {
  const token = await server.token({ subject, expiresIn: "1h", ...grants });
  const headers = { authorization: `Bearer ${token}` };
  return { ...streamOf(server, name, token), headers, log: httpTopic(server, name, token) };
}

describe("a catch-up response", () => {
  const large = (count, from) =>
    numbered(count, from).map((event) => ({ ...event, key: `${event.data}`, pad: "x".repeat(400_000) }));

  test("leaves out what was erased, ends where it said, and has an ETag for all of it", async () => {
    const { log, read } = await as("admin", freshTopic());
    await log.publish(large(9));
    const before = await read();
    expect((await read("", { "if-none-match": before.headers.get("etag") })).status).toBe(304);
    for (const key of ["0", "7", "8"]) await log.ok("POST", "/erasures", { key });
    const { body, headers } = await read("", { "if-none-match": before.headers.get("etag") });
    expect(dataOf(body)).toEqual([1, 2, 3, 4, 5, 6]);
    expect(headers.get("stream-next-offset")).toBe((await log.info()).tail);
  });

  test("says that it is not up to date past its bound, and the client at its defaults reads on", async () => {
    const { url, headers, request, read } = await as("admin", freshTopic());
    await request("PUT", JSON_BODY, JSON.stringify(range(150_000)));
    const first = await read();
    expect(first.body.length).toBeLessThanOrEqual(MAX_CATCH_UP_MESSAGES);
    expect(first.headers.has("stream-up-to-date")).toBe(false);
    expect((await (await stream({ url, headers })).json()).join()).toBe(range(150_000).join());
  });

  test("is broken off, and not cut short in silence, if its reader is revoked meanwhile", async () => {
    const { log } = await as("admin", freshTopic());
    for (const at of range(4)) await log.publish(large(10, 10 * at));
    const { url, headers } = await as("bob", log.name);
    const response = await fetch(url, { headers: { ...headers, "accept-encoding": "identity" } });
    await log.ok("POST", "/revocations", { subject: "bob" });
    await expect(response.text()).rejects.toThrow("terminated");
  });
});

test("the most messages that a request may have are stored, read backward, erased around and trimmed", async () => {
  const { log, request } = await as("admin", freshTopic());
  await log.configure({ keyed: true, compaction: true, search: { fields: ["text"] } });
  await log.publish({ type: "t", key: "k", data: 0 });
  expect((await request("POST", JSON_BODY, JSON.stringify(Array(MAX_STREAM_MESSAGES).fill(7)))).status).toBe(204);
  expect(dataOf((await log.read({ before: "now", limit: 2 })).events)).toEqual([7, 7]);
  await log.ok("POST", "/erasures", { key: "k" });
  await log.configure({ keyed: null, retention: { count: 5 } });
  await expect.poll(async () => (await log.info()).events).toBe(5);
});

describe("with the right to publish", () => {
  const publisher = (subject, name) => as(subject, name, { publish: ["**"] });

  test("a stream's creator may close it where that is declared, and nobody else", async () => {
    const name = `answers/${freshTopic()}`;
    const [{ url, headers }, bob] = [await publisher("ann", name), await publisher("bob", name)];
    const handle = await DurableStream.create({ url, headers, contentType: "application/json" });
    expect((await bob.request("PUT", JSON_BODY)).status).toBe(200);
    expectProblem(await bob.request("POST", CLOSE), 403, "forbidden", /admin/);
    await server.evict(name);
    await new IdempotentProducer(handle, "p").close('"done"');
    const { body, headers: answered } = await (await as("admin", name)).read();
    expect([body, answered.get("stream-closed")]).toEqual([["done"], "true"]);
  });

  test("erasing the creator makes the stream forget them", async () => {
    const name = `answers/${freshTopic()}`;
    const ann = await publisher("ann", name);
    await ann.request("PUT", JSON_BODY);
    await (await as("admin", name)).log.ok("POST", "/erasures", { authid: "ann" });
    expectProblem(await ann.request("POST", CLOSE), 403, "forbidden");
  });

  test("such a stream may be created closed, but not with an expiry", async () => {
    const ann = await publisher("ann", `answers/${freshTopic()}`);
    expectProblem(await ann.request("PUT", { "stream-ttl": "60" }), 403, "forbidden");
    expect((await ann.request("PUT", CLOSE)).status).toBe(201);
  });

  test("the creator may not close it elsewhere, or once an admin has turned that off", async () => {
    for (const name of [freshTopic(), `answers/${freshTopic()}`]) {
      const ann = await publisher("ann", name);
      await ann.request("PUT", JSON_BODY);
      if (name.includes("/")) await (await as("admin", name)).log.configure({ creatorMayClose: false });
      expectProblem(await ann.request("POST", CLOSE), 403, "forbidden");
    }
  });
});

// It moves the clock, so it comes last.
test.each(["-1", "now"])(
  "an EventSource from %s has each event once across responses, and stops at the close",
  async (offset) => {
    const { log, url, request } = await as("admin", `news/${freshTopic()}`);
    await log.publish(numbered(1));
    await using browser = await launchBrowser();
    const page = await browser.newPage();
    await page.context().addCookies([{ name: "session", value: "ann", url: server.url }]);
    await page.route("**/page", (route) => route.fulfill({ contentType: "text/html", body: "" }));
    await page.goto(`${server.url}/page`);
    await page.evaluate((address) => {
      Object.assign(globalThis, { seen: [], opened: 0, source: new EventSource(address) });
      source.addEventListener("open", () => opened++);
      source.addEventListener("data", ({ data }) => seen.push(...JSON.parse(data).map((event) => event.data)));
    }, `${url}?live=sse&offset=${offset}`);
    const expected = (count) => range(count).slice(offset === "now" ? 1 : 0);
    for (const n of [1, 2]) {
      await expect.poll(async () => [await page.evaluate("opened"), (await log.info()).sockets]).toEqual([n, 1]);
      await passTime(server, 61_000);
      // This wakes the response, which ends without it.
      await log.publish(numbered(1, n));
      await expect.poll(() => page.evaluate("seen")).toEqual(expected(n + 1));
    }
    await request("POST", CLOSE);
    await expect.poll(() => page.evaluate("source.readyState === EventSource.CLOSED")).toBe(true);
    expect(await page.evaluate("seen")).toEqual(expected(3));
  },
);
