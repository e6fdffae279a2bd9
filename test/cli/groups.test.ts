import { expect, test } from "vitest";
import { httpTopic } from "../support/http.ts";
import { commandLine, linesOf, numbered } from "./run.ts";

const { server, run, json } = await commandLine();

test("groups lists, pauses, moves and deletes", async () => {
  const topic = httpTopic(server);
  const offsets = await topic.publish(numbered(5));
  const group = ["groups", topic.name, "a/b"];
  expect(await json([...group, "set", '{"retry":{"attempts":2}}'])).toMatchObject([
    { lag: 5, settings: { retry: { attempts: 2 } } },
  ]);
  expect(await json([...group, "pause"])).toMatchObject([{ paused: true }]);
  expect(linesOf((await run(["groups", topic.name])).out)[1]).toMatch(/^a\/b +paused +5 /);
  expect((await run([...group, "seek", offsets[2]])).code).toBe(2);
  expect(await json([...group, "seek", offsets[2], "-y"])).toMatchObject([{ lag: 2 }]);
  await json([...group, "delete", "-y"]);
  expect((await run(group)).code).toBe(4);
});

test("dead-letters lists past a page, counts, and replays or discards only what is chosen", async () => {
  const topic = httpTopic(server);
  await topic.publish(numbered(120));
  await topic.ok("PUT", "/groups/g", {});
  const pull = async () => (await topic.ok("POST", "/groups/g/pull", { max: 1000 })).deliveries;
  const reject = ({ lease, event }) => ({ lease, outcome: "reject", error: event.data < 3 ? "rare\x1b[2J" : "common" });
  await topic.ok("POST", "/groups/g/ack", { acks: (await pull()).map(reject) });
  const letters = ["dead-letters", topic.name, "g"];

  const all = await json(letters);
  expect(all.map(({ event }) => event.data)).toEqual(numbered(120).map(({ data }) => data));
  expect((await run([...letters, "errors"])).out).toMatch(/117 +common\n3 +rare\\u001b\[2J\n$/);
  for (const vague of [[], ["--error", ""], ["--all", "--type", "n"]]) {
    expect((await run([...letters, "discard", "-y", ...vague])).code).toBe(2);
  }
  expect(await json([...letters, "replay", all[7].id])).toEqual([{ replayed: 1 }]);
  expect(await pull()).toMatchObject([{ event: { data: 7 } }]);
  expect(await json([...letters, "discard", "--error", "common", "--since", "1h", "-y"])).toEqual([{ discarded: 116 }]);
  expect(linesOf((await run([...letters, "-n", "2"])).out)).toHaveLength(3);
});
