import { expect, test } from "vitest";
import { onAbort } from "../../src/client/waiting.ts";
import { bridge, topicSink, topicSource } from "../../src/node/bridge/index.ts";
import { fixture, gated, QUICKLY, watched } from "./support/fixture.ts";

const world = fixture();

/** Two topics, and a bridge from the first to the second. */
function between() {
  const [from, to] = [world.fresh(), world.fresh()];
  const start = (options, source) =>
    watched(
      bridge({
        from: topicSource(from.topic, { group: "g", ...source }),
        to: topicSink(to.topic),
        retry: QUICKLY,
        ...options,
      }),
    );
  return { from, to, start, group: () => from.http.ok("GET", "/groups/g") };
}

test("map changes or leaves out events, and data that it leaves alone keeps its digits", async () => {
  const { from, to, start } = between();
  await from.http.publish(
    '[{"type":"a","data":9007199254740993},{"type":"b"},{"type":"c","data":{"n":1}},{"type":"d"}]',
  );
  const running = start({
    map(event) {
      if (event.type === "c") event.data.n++;
      if (event.type === "d") return { ...event, Wrong: 1 };
      return event.type === "b" ? undefined : { ...event, partitionkey: "k" };
    },
  });
  await expect.poll(() => running.health()).toMatchObject({ passed: 2, skipped: 1, deadLetters: 1 });
  expect((await to.http.request("GET", "/events")).text).toMatch(/"data":9007199254740993.*"data":\{"n":2\}/);
});

test("an event goes round a ring of topics once", async () => {
  const ring = [world.fresh(), world.fresh(), world.fresh()];
  const link = ({ topic }, at) =>
    bridge({ from: topicSource(topic, { group: "g" }), to: topicSink(ring[(at + 1) % 3].topic) });
  const all = ring.map(link).map(watched);
  await ring[0].http.publish({ type: "t" });
  await expect.poll(() => all[2].health()).toMatchObject({ skipped: 1, passed: 0 });
  expect((await ring[2].http.readAll())[0].tidelogvia.split(" ")).toHaveLength(2);
});

test("a slow sink keeps its batch past the lease", async () => {
  const { from, to, start, group } = between();
  await from.http.publish({ type: "t" });
  const slow = gated(topicSink(to.topic));
  start({ to: slow }, { lease: "3s" });
  await slow.held;
  const since = Date.now();
  await expect.poll(async () => (await group()) && Date.now() - since).toBeGreaterThan(4000);
  slow.open();
  await expect.poll(group).toMatchObject({ lag: 0, retries: 0 });
  expect(slow.sizes).toEqual([1]);
});

test("a send that hangs is given up and tried again, and close hands the batch back", async () => {
  const { from, to, start } = between();
  await from.http.publish({ type: "t" });
  const send = (_, signal) => new Promise((_, reject) => onAbort(signal, reject));
  const hanging = start({ to: { name: "void", send }, timeout: 200 }, { lease: "1h" });
  await expect.poll(() => hanging.errors.filter(({ code }) => code === "timeout").length).toBeGreaterThan(1);
  await hanging.close();
  start();
  await expect.poll(to.http.readAll).toHaveLength(1);
});

test("events that retention took first are reported as a gap", async () => {
  const { from, start } = between();
  await from.http.configure({ retention: { count: 1 } });
  await from.http.ok("PUT", "/groups/g", {});
  for (let n = 0; n < 3; n++) await from.http.publish({ type: "t" });
  await expect.poll(from.http.info).toMatchObject({ events: 1 });
  const running = start();
  await expect.poll(() => running.errors).toMatchObject([{ code: "gap", details: { missed: 2 } }]);
});

test("wrong options are refused at the call", () => {
  const { from, start } = between();
  expect(() => start({ batchSize: 1001 })).toThrow("1000 at most");
  expect(() => start({ map: async (event) => event })).toThrow("must not be async");
  expect(() => start({ timeout: "soon" })).toThrow("timeout must be");
  expect(() => start({ to: topicSink(from.topic) })).toThrow("from and to are both");
  expect(() => topicSink("orders")).toThrow("A topic is needed");
});
