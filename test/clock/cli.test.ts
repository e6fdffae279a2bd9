import { once } from "node:events";
import { createServer, request } from "node:http";
import { afterAll, expect, test } from "vitest";
import { commandLine, numbered } from "../cli/run.ts";
import { httpTopic } from "../support/http.ts";
import { HOUR, setWallClock } from "../support/wall-clock.ts";

const { server, json, path, save } = await commandLine();

// Cloudflare's edge gives each answer a `Date` header, and so does Node's server.
const edge = createServer((incoming, outgoing) => {
  const { method, url, headers } = incoming;
  const pass = (answer) => answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers));
  incoming.pipe(request(server.url + url, { method, headers }, pass));
}).listen(0, "127.0.0.1");
await once(edge, "listening");
afterAll(() => void edge.close());

test.each([-5, 5])("an age is by the server's clock, though this machine's is %i hours off", async (hours) => {
  const preload = path(await save("clock.cjs", `(${setWallClock})(${hours * HOUR})`));
  const env = { TIDELOG_URL: `http://127.0.0.1:${edge.address().port}`, NODE_OPTIONS: `--require "${preload}"` };
  const topic = httpTopic(server);
  await topic.publish(numbered(2));
  await topic.ok("PUT", "/groups/g", {});
  const [{ lease }] = (await topic.ok("POST", "/groups/g/pull", {})).deliveries;
  await topic.ok("POST", "/groups/g/ack", { acks: [{ lease, outcome: "reject" }] });
  const run = (...args) => json(args, { env });
  expect(await run("tail", topic.name, "--no-follow", "--from", "1h")).toHaveLength(2);
  expect(await run("dead-letters", topic.name, "g", "--since", "1h")).toHaveLength(1);
  expect(await run("dead-letters", topic.name, "g", "--until", "1h")).toHaveLength(0);
  expect(await run("groups", topic.name, "g", "seek", "1h", "-y")).toMatchObject([{ lag: 2 }]);
});
