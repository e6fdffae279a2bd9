// What readers over HTTP cost a topic, by the meter.
import { stream } from "@durable-streams/client";
import { expect, onTestFinished, test } from "vitest";
import { range } from "../groups/setup.ts";
import { LAYOUTS } from "../scaling/fixture.ts";
import { measure } from "../support/meter/read.ts";
import { until } from "../support/until.ts";
import { dataOf, numbered } from "../worker/serve.ts";
import { passTime } from "./clock.ts";
import { openSse, pollEvents, useReaders } from "./fixture.ts";

const topicIn = useReaders();
const APPENDS = 50;
const READERS = 20;
/** Reports to the directory, and a shared socket that has had its time, are requests too. One for each reader and event is 1,000. */
const SLACK = 2 * READERS + 10;

const CONTENTS = {
  "application/json": (n) => Buffer.from(`{"n":9007199254740993${n}}`),
  "text/plain": (n) => Buffer.from(`Köln ${n},\n`),
  "application/octet-stream": (n) => Buffer.of(255, 0, n),
};

test.for([
  ["sse", "application/json"],
  ["sse", "application/octet-stream"],
  ["long-poll", "application/json"],
  ["long-poll", "text/plain"],
])("readers by %s of %s cost no request for an append", async ([live, type]) => {
  const { server, admin, as, hasSockets } = await topicIn("plain");
  await admin.stream.request("PUT", { "content-type": type });
  const parts = range(APPENDS + 1).map(CONTENTS[type]);
  const readers = await Promise.all(
    range(READERS).map(async (n) => {
      const response = await stream({ url: admin.stream.url, headers: (await as(`r${n}`)).headers, live });
      const reader = { got: "" };
      const stop = response.subscribeBytes(({ data }) => {
        const text = Buffer.from(data).toString("latin1");
        reader.got += type === "application/json" ? text.replace(/[[\],\n]/g, "") : text;
      });
      response.closed.catch(() => {});
      onTestFinished(stop);
      return reader;
    }),
  );
  const append = (part) => admin.stream.request("POST", { "content-type": type }, part);
  const allHave = (count) => {
    const text = Buffer.concat(parts.slice(0, count)).toString("latin1");
    return until(() => readers.every(({ got }) => got === text));
  };
  await hasSockets(READERS);
  await append(parts[0]);
  await allHave(1);
  const { bill } = await measure(server, async () => {
    for (const part of parts.slice(1)) await append(part);
    await allHave(parts.length);
  });
  expect(bill.objectRequests).toBeLessThan(APPENDS + SLACK);
  expect(bill.socketMessages).toBeLessThan(SLACK);
});

test.each(LAYOUTS)("long polls for events on a %s topic get what a read gives, and add no requests", async (layout) => {
  const { server, log, as, hasSockets } = await topicIn(layout);
  const batch = (n) => range(3).map((at) => ({ type: at ? "a" : "b", key: `k${(n + at) % 16}`, data: [n, at] }));
  await log.publish(
    range(64)
      .flatMap(batch)
      .concat(range(64).map((n) => ({ type: "c", key: `${n}` }))),
  );
  const { next: after } = await log.read({ after: "now" });
  const queries = range(8).map((n) => (n % 2 ? { type: "a" } : {}));
  const readers = await Promise.all(queries.map(async (query, n) => pollEvents(await as(`r${n}`), after, query)));
  await hasSockets(readers.length);
  const allHave = (batches) =>
    until(() => readers.every(({ events }, n) => events.length >= batches * (n % 2 ? 2 : 3)));
  await log.publish(batch(0));
  await allHave(1);
  const { bill } = await measure(server, async () => {
    for (let n = 1; n <= 20; n++) {
      await log.publish(batch(n));
      await allHave(n + 1);
    }
  });
  // A topic calls its relays for sockets too.
  const other = await topicIn(layout);
  const sockets = await Promise.all(readers.map(() => other.socket()));
  await Promise.all(sockets.map((socket) => socket.call({ op: "listen" })));
  const forSockets = await measure(server, async () => {
    for (let n = 1; n <= 20; n++) {
      await other.log.publish(batch(n));
      await until(() => sockets.every((socket) => socket.events().length === 3 * n));
    }
  });
  expect(bill.objectRequests).toBeLessThan(forSockets.bill.objectRequests + SLACK);
  const comparable = (events) =>
    layout === "partitioned" ? events.map(({ offset: _, ...event }) => JSON.stringify(event)).sort() : events;
  for (const [n, { events }] of readers.entries()) {
    expect(comparable(events)).toEqual(comparable(await log.readAll({ ...queries[n], after })));
  }
});

test("a long poll keeps to its limit and its key, and may start inside a page", async () => {
  const { log, as, hasSockets } = await topicIn("plain");
  const [after] = await log.publish(numbered(1));
  const ann = await as("ann");
  const [few, keyed] = [pollEvents(ann, after, { limit: 2 }), pollEvents(ann, after, { key: "odd" })];
  await hasSockets(1);
  const offsets = await log.publish(numbered(5).map((event) => ({ ...event, key: event.data % 2 ? "odd" : "even" })));
  await expect.poll(() => few.pages.map(({ events }) => dataOf(events))).toEqual([[0, 1], [2, 3], [4]]);
  expect(few.events.map(({ offset }) => offset)).toEqual(offsets);
  await expect.poll(() => keyed.events.map(({ offset }) => offset)).toEqual([offsets[1], offsets[3]]);
});

test("an idle reader's long polls ask nothing of the topic", async () => {
  const { server, log, as } = await topicIn("plain");
  const [after] = await log.publish(numbered(1));
  const { http } = await as("ann");
  await http.read({ after, wait: "300ms" });
  const { requestsTo } = await measure(server, async () => {
    for (const _ of range(10))
      expect(await http.read({ after, wait: "20ms" })).toMatchObject({ events: [], next: after });
  });
  expect(requestsTo[log.name] ?? 0).toBeLessThan(5);
});

test("an SSE response outlasts its silence, and ends a minute after its first message", async () => {
  const { server, log, as, hasSockets } = await topicIn("plain");
  await log.publish(numbered(1));
  const response = await openSse(await as("ann"));
  await hasSockets(1);
  await passTime(server, 600_000);
  for (const type of ["first", "second"]) {
    await log.publish({ type });
    await expect.poll(() => response.text).toContain(type);
  }
  expect(response.text).toContain("\n:\n\n");
  await passTime(server, 61_000);
  await log.publish({ type: "third" });
  await until(() => response.isOver);
  expect(response.text).not.toContain("third");
});
