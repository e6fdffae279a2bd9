// A fork keeps its deleted source's name taken, which only someone who could delete the source may bring about.
import { expect, test } from "vitest";
import { useTopics } from "../scaling/fixture.ts";
import { httpTopic } from "../support/http.ts";
import { JSON_BODY, streamOf } from "../worker/serve.ts";

const topicIn = useTopics();

/** A source with one message, and a fork of it by someone with these rights on the source. */
async function forkedWith(...rights) {
  const { server, name } = await topicIn("plain");
  const grants = { admin: [], ...Object.fromEntries(rights.map((right) => [right, [name]])) };
  grants.admin.push("users/u/**");
  const source = streamOf(server, name, await server.token({ subject: "owner", admin: [name] }));
  const fork = streamOf(server, `users/u/${name}`, await server.token({ subject: "u", ...grants }));
  await source.request("PUT", JSON_BODY, "1");
  expect((await fork.request("PUT", { "stream-forked-from": `/v1/stream/${name}` })).status).toBe(201);
  return { server, name, source, fork };
}

test.each([[["subscribe"]], [["subscribe", "publish", "consume"]]])(
  "a fork by someone with %j on the source leaves its name free",
  async (rights) => {
    const { server, name, source, fork } = await forkedWith(...rights);
    await server.evict(name);
    await source.request("DELETE");
    expect((await source.read()).status).toBe(404);
    expect((await source.request("PUT", JSON_BODY, "2")).status).toBe(201);
    expect((await fork.read()).body).toEqual([1]);
    expect((await fork.request("DELETE")).status).toBe(204);
    expect((await source.read()).body).toEqual([2]);
  },
);

test("a fork by an admin of the source keeps its name taken, until the fork is deleted", async () => {
  const { source, fork } = await forkedWith("admin");
  await source.request("DELETE");
  expect((await source.read()).status).toBe(410);
  await fork.request("DELETE");
  expect((await source.read()).status).toBe(404);
});

test("the owner of a name can free it, and the fork keeps its copy", async () => {
  const { server, name, source, fork } = await forkedWith("admin");
  await source.request("DELETE");
  await httpTopic(server, name, await server.token({ subject: "owner", admin: [name] })).ok("DELETE", "/holds");
  expect((await source.request("PUT", JSON_BODY, "2")).status).toBe(201);
  expect((await fork.read()).body).toEqual([1]);
});

test("with a fork of each kind, the name is free once the admin's is deleted", async () => {
  const { server, name, source } = await forkedWith("subscribe");
  const own = streamOf(server, `${name}-copy`, await server.token({ subject: "owner", admin: ["**"] }));
  await own.request("PUT", { "stream-forked-from": `/v1/stream/${name}` });
  await source.request("DELETE");
  expect((await source.read()).status).toBe(410);
  await own.request("DELETE");
  expect((await source.read()).status).toBe(404);
});
