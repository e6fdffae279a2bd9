// A fork is copied over several calls, and other things can happen between them.
import { expect, test } from "vitest";
import { range, useServer } from "../groups/setup.ts";
import { MINUTE, START_TIME } from "../model/time.ts";
import { httpTopic } from "../support/http.ts";
import { JSON_BODY, streamOf } from "../worker/serve.ts";

const world = useServer({
  worker: `${import.meta.dirname}/forking-worker.ts`,
  vars: { TIDELOG_SECRET: "s".repeat(32) },
});

/** The fork's owner only reads the source, so the fork has no hold on it. */
async function open(fate) {
  const { server } = world;
  const [source, name] = [`${fate}-source`, `fork-${fate}`];
  const sign = (grants) => server.token({ ...grants, expiresIn: Math.abs(START_TIME - Date.now()) + 60 * MINUTE });
  const token = await sign({ subject: "owner", admin: [source] });
  const fork = streamOf(server, name, await sign({ subject: "u", admin: [name], subscribe: [source] }));
  const create = () => fork.request("PUT", { "stream-forked-from": `/v1/stream/${source}` });
  return { server, source, token, name, fork, create };
}

test("a publish that is waiting when the copy ends does not take the fork's place", async () => {
  const { server, source, token, fork, create } = await open("busy");
  await streamOf(server, source, token).request("PUT", JSON_BODY, "[1,2]");
  expect((await create()).status).toBe(201);
  expect((await fork.read()).body).toEqual([1, 2]);
});

test("the rows of a fork that crashed half way are deleted", async () => {
  const { server, source, token, name, fork, create } = await open("crashing");
  const batch = range(30).map(() => ({ type: "t", data: "x".repeat(100_000) }));
  for (const _ of range(2)) await httpTopic(server, source, token).publish(batch);
  expect((await create()).status).toBeGreaterThanOrEqual(500);
  expect((await fork.read()).status).toBe(404);
  const logs = () => server.sql(name, "SELECT name FROM sqlite_master WHERE name = 'log'");
  expect(await logs()).toHaveLength(1);
  await fetch(`${server.url}/pass?ms=${2 * MINUTE}`, { method: "POST" });
  expect(await logs()).toEqual([]);
});
