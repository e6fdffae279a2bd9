import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { collect, numbered, range, useServer } from "./fixture.ts";

const setUp = useServer();
const KB = "x".repeat(1000);

/** An HTTP proxy that passes no socket. `intercept` returns `true` if it has dealt with a request itself. */
async function gateway(target, intercept) {
  const server = createServer(async (request, response) => {
    const body = await buffer(request);
    if (intercept(body, response)) return;
    const { method, url } = request;
    const answer = await fetch(target + url, { method, body: body.length ? body : undefined });
    response.writeHead(answer.status, { "content-type": answer.headers.get("content-type") }).end(await answer.text());
  }).listen(0, "127.0.0.1");
  server.on("upgrade", (_, socket) => socket.on("error", () => {}).end("HTTP/1.1 400 Bad Request\r\n\r\n"));
  await once(server, "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

const answer413 = (response) => response.writeHead(413).end("<h1>Request Entity Too Large</h1>");

test.each([
  ["answers 413", 100_000, answer413, { retry: { attempts: 1, delay: 1 } }],
  ["answers 413", 3000, answer413, { retry: { attempts: 1, delay: 1 } }],
  ["hangs up", 20_000, (response) => response.destroy(), {}],
])("a backlog gets through a proxy that %s past %i bytes, in order", async (_, limit, refuse, outbox) => {
  const { open, server, logged } = await setUp();
  const url = await gateway(server.url, (body, response) => body.length > limit && !!refuse(response));
  const { client, topic } = open({ url, outbox });
  client.disconnect();
  await Promise.all(range(150).map((n) => topic.enqueue("n", [n, KB])));
  client.reconnect();
  await client.flush();
  expect([(await logged()).map(([n]) => n), client.state]).toEqual([range(150), "online"]);
});

test("an event that is too long for the proxy by itself is set aside, and holds up no other", async () => {
  const { open, server, logged } = await setUp();
  const url = await gateway(server.url, (body, response) => body.length > 900 && !!answer413(response));
  const { client, topic } = open({ url });
  const results = await Promise.allSettled([0, KB, 2].map((data) => topic.publish("n", data)));
  const error = { code: "too_large", message: expect.stringMatching(/413.*proxy/) };
  expect(results[1].reason).toMatchObject(error);
  expect([await logged(), await client.outbox.refused.list()]).toMatchObject([[0, 2], [{ error }]]);
});

test.each([
  ["a site's HTML", 200, "text/html", "<!doctype html>"],
  ["some JSON", 200, "application/json", '{"ok":true}'],
  ["nothing", 204, "text/plain", ""],
  ["a demand for a password", 401, "text/plain", "Who are you?"],
  ["an error of its own", 503, "application/json", '{"retryable":false}'],
])("where every path answers with %s, the state says so and is never online", async (_, status, type, text) => {
  const { open, server } = await setUp();
  let answers = 0;
  const url = await gateway(server.url, (_, response) => {
    response.writeHead(status, { "content-type": type }).end(text);
    return ++answers;
  });
  const { client, topic, errors } = open({ url });
  const states = collect(client.lifecycle, "state");
  topic.subscribe();
  await client.topic("other").enqueue("n", 1);
  await expect.poll(() => answers).toBeGreaterThan(6);
  const message = `The answer (HTTP ${status}) is not from Tidelog: check the url and any proxy`;
  await expect.poll(() => client.error?.message).toBe(message);
  expect(states.at(-1)).toEqual({ state: "offline", error: client.error });
  expect(states.slice(1).filter(({ state, error }) => state !== "offline" || !error)).toEqual([]);
  expect([errors, client.outbox.pending]).toEqual([[], 1]);
});

test("disconnect() is offline with no error, whatever it cuts off", async () => {
  const { client, topic } = (await setUp()).open({ transport: "http" });
  await topic.subscribe().ready;
  const states = collect(client.lifecycle, "state");
  client.disconnect();
  await expect(topic.read().next()).rejects.toMatchObject({ code: "unavailable" });
  expect(states).toEqual([{ state: "offline" }]);
});

test("a link that dies just after a heartbeat is noticed within its interval and timeout", async () => {
  const { open, proxy } = await setUp();
  const [interval, timeout] = [300, 3000];
  const died = Promise.withResolvers();
  class Dying extends WebSocket {
    constructor(...given) {
      super(...given);
      this.addEventListener("message", ({ data }) => data === "pong" && proxy.swallow() && died.resolve());
    }
  }
  const { client, topic } = open({ WebSocket: Dying, heartbeat: { interval, timeout } });
  await topic.subscribe().ready;
  await died.promise;
  // Timers of this process are as late as the client's. The room is less than half of the timeout.
  const deadline = AbortSignal.timeout(interval + timeout + 1000);
  await new Promise((resolve) => client.lifecycle.once("state", resolve));
  expect([client.state, deadline.aborted]).toEqual(["connecting", false]);
});

/** Stands for a proxy that drops a socket on which a long frame is sent. */
class Narrow extends WebSocket {
  send(text) {
    if (text.length > 20_000) this.close();
    else super.send(text);
  }
}

test("an event that is too long for the socket goes over HTTP, in its turn", async () => {
  const { open, logged } = await setUp();
  const { topic, errors } = open({ WebSocket: Narrow });
  const sent = [0, KB.repeat(30), 2];
  await Promise.all(sent.map((data) => topic.publish("n", data, { signal: AbortSignal.timeout(20_000) })));
  expect([await logged(), errors]).toEqual([sent, []]);
});

test("an event that gets through neither way, while all else does, is reported and kept", async () => {
  const { open, logged } = await setUp();
  let limit = 20_000;
  const hangingUp = (url, init) => (init.body?.length > limit ? Promise.reject(new Error("Reset")) : fetch(url, init));
  const { client, topic, errors } = open({ WebSocket: Narrow, fetch: hangingUp });
  await topic.enqueue("n", KB.repeat(30));
  const error = { code: "unavailable", message: expect.stringMatching(/Reset.*proxy/) };
  await expect.poll(() => errors[0]).toMatchObject({ topic: topic.name, error });
  limit = Infinity;
  await client.flush();
  expect(await logged()).toHaveLength(1);
});

test("a subscription gets its events through a proxy that ends long polls early", async () => {
  const { open, log } = await setUp();
  const impatient = (url, init) =>
    url.includes("wait=") ? new Response("Gateway Timeout", { status: 504 }) : fetch(url, init);
  const { client, topic } = open({ transport: "http", fetch: impatient });
  const states = collect(client.lifecycle, "state");
  const subscription = topic.subscribe();
  const seen = collect(subscription);
  await subscription.ready;
  await log.publish(numbered([0]));
  await expect.poll(() => [seen, states.find(({ error }) => error)?.error.details.status]).toEqual([[0], 504]);
});
