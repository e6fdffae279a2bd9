import { describe, expect, test } from "vitest";
import { useServer } from "./fixture.ts";

const setUp = useServer({ worker: `${import.meta.dirname}/session-worker.ts`, vars: {} }, () => "session-root");
const authors = async (log) => (await log.readAll()).map(({ authid, data }) => `${authid}: ${data}`);

describe.each(["auto", "http"])("over the transport %s", (transport) => {
  test.each(["ann", "profile 1"])("the server tells whose a token is, and the events of %s wait", async (user) => {
    const { open, log } = await setUp();
    let current = "session-ann";
    const first = open({ transport, user, token: () => current });
    await first.topic.publish("n", 1);
    await first.client.flush();
    first.client.disconnect();
    await first.topic.enqueue("n", 2);
    await first.client.close();
    current = "session-bob";
    const { client } = open({ transport, user, token: () => current });
    await expect.poll(() => [client.state, client.error]).toMatchObject(["denied", { details: { subject: "bob" } }]);
    expect(await authors(log)).toEqual(["ann: 1"]);
    current = "session-ann";
    await client.flush();
    expect(await authors(log)).toEqual(["ann: 1", "ann: 2"]);
  });

  test("a topic that all read under one subject is no change of user", async () => {
    const { open, log } = await setUp();
    const { client, topic } = open({ transport, user: "profile 1", token: "session-ann" });
    await client.topic("public/news").subscribe().ready;
    await topic.publish("n", 1);
    await client.topic("public/weather").subscribe().ready;
    expect([await authors(log), client.state]).toEqual([["ann: 1"], "online"]);
  });
});

test("a socket that has only read tells the subject, if the user is named for it", async () => {
  const { open, log } = await setUp();
  const first = open({ user: "ann", token: "session-ann" });
  first.topic.subscribe();
  await expect.poll(() => first.client.session.status.openSockets).toBe(1);
  await first.client.close();
  const { client, topic } = open({ user: "ann", token: "session-bob" });
  await topic.enqueue("n", 1);
  await expect.poll(() => client.state).toBe("denied");
  expect(await authors(log)).toEqual([]);
});
