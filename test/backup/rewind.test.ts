import { expect, test } from "vitest";
import { commandLine } from "../cli/run.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, numbered } from "../worker/serve.ts";

const { server, run, json } = await commandLine({ worker: `${import.meta.dirname}/rewinding-worker.ts` });
const keyed = (count, from) => numbered(count, from).map((event) => ({ ...event, key: `${event.data}` }));

test.for([1, 3])("a rewind of %i partitions starts a new generation, and keeps revocations", async (partitions) => {
  const topic = httpTopic(server, `cloud/${freshTopic()}`);
  await topic.configure({ partitions });
  await topic.publish(keyed(5));
  const { next } = await topic.read();
  const time = new Date().toISOString();
  // This takes until the next second, so what follows it is later than `time`.
  await topic.ok("POST", "/revocations", { subject: "mallory" });
  await topic.publish(keyed(5, 5));
  const heard = new Set();
  const subscription = server.connect().topic(topic.name).subscribe({ from: "start" });
  subscription.addEventListener("n", ({ data }) => void heard.add(data));
  await expect.poll(() => heard.size).toBe(10);

  expect(await json(["rewind", topic.name, time, "--yes"])).toEqual([{ time }]);
  expect(dataOf(await topic.readAll()).sort()).toEqual([0, 1, 2, 3, 4]);
  expect((await topic.request("GET", `/events?after=${next}`)).body).toMatchObject({ reason: "generation" });
  const generations = (offset) => offset.split(".").map((slot) => slot.slice(0, 16));
  expect(generations((await topic.info()).tail).filter((each) => generations(next).includes(each))).toEqual([]);
  expect(await topic.ok("GET", "/revocations")).toMatchObject({ revocations: [{ subject: "mallory" }] });
  await topic.publish(keyed(1, 20));
  await expect.poll(() => heard.has(20)).toBe(true);
});

test("a local server says that it cannot rewind, and changes nothing", async () => {
  const topic = httpTopic(server);
  await topic.publish(numbered(1));
  const { tail } = await topic.info();
  const refusal = { code: 1, err: expect.stringMatching(/local server keeps no history.*restore a backup/) };
  expect(await run(["rewind", topic.name, "1m", "--yes"])).toMatchObject(refusal);
  for (const time of [undefined, "yesterday", "2999-01-01T00:00:00Z", "2001-01-01T00:00:00Z"]) {
    expectProblem(await topic.request("POST", "/rewind", { time }), 400, "invalid_argument", /time must be/);
  }
  expect(await topic.info()).toMatchObject({ tail });
});
