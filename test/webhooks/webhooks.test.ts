import { HTTP } from "cloudevents";
import { Webhook } from "standardwebhooks";
import { afterAll, expect, test } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { withWebhooks } from "../../worker/features/webhooks/index.ts";
import { dataOf, httpGroup, jobs, range, useServer } from "../groups/setup.ts";
import { httpTopic } from "../support/http.ts";
import { newSecret, startReceiver } from "./receiver.ts";

const HOUR = 3_600_000;
const [SECRET, NEXT_SECRET] = [newSecret(), newSecret()];
const receiver = await startReceiver(SECRET);
const vars = { TIDELOG_AUTH: "open", RECEIVER: receiver.url, SECRET, NEXT_SECRET };
const world = useServer({ worker: `${import.meta.dirname}/worker.ts`, vars });
const never = new Promise(() => {});
const idsOf = (requests) => new Set(requests.map(({ headers }) => headers["webhook-id"]));

afterAll(() => receiver.close());

function hooked(kind, answer = undefined) {
  const { http, group } = world.fresh(`${kind}/t`);
  return { http, group, requests: receiver.on(http.name, answer) };
}

test("an event arrives signed, as CloudEvents JSON with its digits, and so does a message that is no event", async () => {
  const { http, group, requests } = hooked("single");
  const [offset] = await http.publish('{"type":"paid","id":"a.b","data":{"n":12345678901234567890,"to":"Zoë 🌊"}}');
  const headers = { "content-type": "application/json" };
  await fetch(`${world.server.url}/v1/stream/${http.name}`, { method: "POST", body: "7", headers });
  await group.reaches({ acked: 2 });
  expect(requests.map(({ event }) => event)).toEqual(await http.readAll());
  expect(requests[0].body).toContain("12345678901234567890");
  expect(HTTP.toEvent(requests[0])).toMatchObject({ type: "paid", id: "a.b", offset });
  expect(requests[0].headers).toMatchObject({
    "webhook-id": expect.stringMatching(/^msg_\w{32}$/),
    "tidelog-topic": encodeURIComponent(http.name),
  });
  expect(requests[1].event).toMatchObject({ type: "message", data: 7 });
});

test("with a schema it sends the upcast event", async () => {
  const { http, group, requests } = hooked("upcast");
  await http.publish({ type: "job", data: 5, 1: "sorts first" });
  await group.reaches({ acked: 1 });
  expect(requests[0].event).toMatchObject({ specversion: "1.0", type: "job", data: { n: 5 } });
});

test("each of two secrets signs, and further headers cannot replace its own", async () => {
  const { http, group, requests } = hooked("shops");
  await http.publish(jobs(1));
  await group.reaches({ acked: 1 });
  const [{ body, headers, event }] = requests;
  expect(new Webhook(NEXT_SECRET).verify(body, headers)).toEqual(event);
  expect(headers).toMatchObject({
    authorization: `Bearer ${http.name.slice(6)}`,
    "webhook-id": expect.stringMatching(/^msg_/),
  });
});

test.each([1, 3])("with %i partition(s), each key keeps its order through failures", async (partitions) => {
  const taken = [];
  const { http, group, requests } = hooked("quick", (request, count) =>
    count % 4 === 0 ? 500 : taken.push(request) && 200,
  );
  await http.configure({ partitions });
  await http.publish(jobs(60, (n) => `k${n % 5}`));
  await group.reaches({ acked: 60, deadLetters: 0 });
  for (const key of range(5)) {
    expect(dataOf(taken).filter((n) => n % 5 === key)).toEqual(range(12).map((n) => 5 * n + key));
  }
  expect(requests.length).toBeGreaterThan(70);
  expect(idsOf(requests).size).toBe(60);
});

test("a redirect, silence, a cut link and a missing secret each fail the attempt, and say why", async () => {
  const elsewhere = receiver.on("elsewhere");
  const cases = [
    ["once", () => [307, { location: "/elsewhere" }], "answered 307, and a redirect is not followed"],
    ["hasty", () => never, "took over 300 ms"],
    ["once", (_request, _count, response) => void response.destroy(), "could not be reached"],
    ["unset", undefined, "secret is not set"],
  ];
  for (const [kind, answer, error] of cases) {
    const { http, group } = hooked(kind, answer);
    await http.publish(jobs(1));
    await group.reaches({ deadLetters: 1 });
    expect((await group.deadLetters()).deadLetters[0].error).toContain(error);
  }
  expect(elsewhere).toEqual([]);
});

test.each([
  ["seconds", () => "2"],
  ["a date", () => new Date(Date.now() + 3000).toUTCString()],
])("Retry-After in %s holds back every key, and what was fetched ahead", async (_, header) => {
  const { http, group, requests } = hooked("single", (_request, count) =>
    count === 10 ? [429, { "retry-after": header() }] : 204,
  );
  await http.publish(jobs(30));
  await group.reaches({ acked: 30, retries: 1 });
  expect(requests[10].at - requests[9].at).toBeGreaterThanOrEqual(1900);
});

test.each([
  ["410", 410, true],
  ["a long Retry-After", [503, { "retry-after": "3600" }], false],
])("after %s nothing is sent, even after a crash, until an admin resumes the group", async (_, refusal, paused) => {
  const { http, group, requests } = hooked("single", (_request, count) => (count === 1 ? refusal : 204));
  await http.publish(jobs(2));
  await group.reaches({ retrying: 1, inFlight: 0, paused });
  await world.server.restart();
  await http.publish(jobs(1));
  const other = hooked("single");
  await other.http.publish(jobs(3));
  await other.group.reaches({ acked: 3 });
  expect(requests.length).toBe(1);
  await group.ok("POST", "/resume");
  await group.reaches({ acked: 3 });
});

test("a request that a crash cut short is sent again with the same id, with nothing to wake the topic", async () => {
  const { http, requests } = hooked("plain", (_request, count) => (count === 1 ? never : 204));
  await http.publish(jobs(1));
  await expect.poll(() => requests.length).toBe(1);
  await world.server.restart();
  await expect.poll(() => dataOf(requests)).toEqual([0, 0]);
  expect(idsOf(requests).size).toBe(1);
});

test("it retries for three days, asleep in between, and then makes a dead letter that can be replayed", async () => {
  await using server = await startServer({ worker: `${import.meta.dirname}/still-worker.ts`, vars });
  const http = httpTopic(server, "plain/outage");
  const group = httpGroup(http);
  let status = 503;
  const requests = receiver.on(http.name, () => status);
  const pass = (ms) => fetch(`${server.url}/pass?ms=${ms}`, { method: "POST" });
  const waking = async () => (await fetch(`${server.url}/waking?topic=${http.name}`)).json();
  const timeOf = ({ headers }) => 1000 * headers["webhook-timestamp"];
  const failures = async () => group.info().then(({ retries, deadLetters }) => retries + deadLetters);

  await http.configure({ retention: { age: "1h" } });
  await http.publish(jobs(1));
  let sleeps = 0;
  while ((await group.info()).deadLetters === 0) {
    const { alarm, now } = await waking();
    const before = requests.length;
    // Once retention has had its alarms, the next one after a long wait is for the next attempt.
    const isLong = alarm - now > 5000 && before > 13;
    if (isLong && sleeps++ < 2) await expect.poll(waking).toMatchObject({ timers: 0, alarm });
    if (isLong && sleeps % 4 === 3) await server.evict(http.name);
    await pass(alarm - now);
    if (isLong) await expect.poll(failures).toBe(before + 1);
    await expect
      .poll(async () => (await group.info()).inFlight === 0 && (await failures()) === requests.length)
      .toBe(true);
  }
  const times = requests.map(timeOf);
  expect(sleeps).toBeGreaterThan(15);
  expect(times.at(-1) - times[0]).toBe(72 * HOUR);
  expect(Math.max(...times.slice(1).map((time, at) => time - times[at]))).toBeLessThanOrEqual(4 * HOUR + 1000);
  expect(idsOf(requests).size).toBe(1);
  expect((await group.deadLetters()).deadLetters).toMatchObject([
    { reason: "exhausted", error: "The webhook answered 503", attempts: requests.length },
  ]);
  await pass(5000);
  await expect.poll(waking).toMatchObject({ timers: 0, alarm: null });

  await group.ok("POST", "/dead-letters/replay", { all: true });
  await group.reaches({ retries: times.length, deadLetters: 0, inFlight: 0 });
  await pass(5000);
  await group.reaches({ retries: times.length + 1, deadLetters: 0, inFlight: 0 });
  status = 204;
  await pass(10_000);
  await group.reaches({ acked: 1, lag: 0 });
});

test.each([
  [{ url: undefined }, "url is not set"],
  [{ url: "ftp://example.com" }, "url must be"],
  [{ url: "https://me:hunter2@example.com" }, "no user name"],
  [{ secret: "whsec_hunter2" }, "secret must be"],
  [{ secret: [] }, "secret must be"],
  [{ headers: { "a b": "hunter2" } }, "headers must be"],
  [{ retryFor: "soon" }, "retryFor must be"],
  [{ secrets: "hunter2" }, 'no "secrets"'],
])("the webhook %j is refused when the Worker starts, without its value", (change, message) => {
  const declare = () =>
    withWebhooks([{ topic: "a", group: "g", webhook: { url: receiver.url, secret: SECRET, ...change } }]);
  expect(declare).toThrow(message);
  expect(declare).not.toThrow("hunter2");
});

test("a webhook with a handler is refused", () => {
  const webhook = { url: receiver.url, secret: SECRET };
  expect(() => withWebhooks([{ topic: "a", group: "g", webhook, handler() {} }])).toThrow("has no handler");
});
