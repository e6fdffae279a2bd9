import { expect, test } from "vitest";
import { range } from "../../client/fixture.ts";
import { followAll } from "../../multiplex/fixture.ts";
import { deploy, OBJECTS, ROLES, useMixedTopics } from "./deployment.ts";

const topicIn = useMixedTopics();

test.each([
  ["the release's server", 10, ROLES],
  ["the release's Worker and the current objects", 10, ["worker"]],
  ["the current Worker and the release's objects", 2, OBJECTS],
])("with %s, ten topics take %i sockets", async (_, sockets, behind) => {
  const { server, name, userBehindProxy } = await topicIn("plain");
  await deploy(server, behind);
  const names = range(10).map((n) => `${name}-${n}`);
  const { client, proxy, errors } = await userBehindProxy("ann");
  const states = [];
  client.lifecycle.on("state", ({ data }) => void states.push(data.state));
  const seen = await followAll(client, names);
  await Promise.all(names.map((each) => client.topic(each).publish("n", each)));
  await expect.poll(() => [seen, proxy.sockets]).toEqual([names.map((each) => [each]), sockets]);
  const overHttp = proxy.requests.filter((line) => /\/frames|wait=/.test(line));
  expect([overHttp, errors, states]).toEqual([[], [], ["connecting", "online"]]);
});
