import { expect, test } from "vitest";
import { bridge, topicSink, topicSource } from "../../src/node/bridge/index.ts";
import { fixture, watched } from "../bridges/support/fixture.ts";
import { AWKWARD_NAMES, AWKWARD_VALUES } from "../support/awkward-values.ts";

const world = fixture();

function start(from, options) {
  const source = topicSource(from.topic, { group: "g" });
  return watched(bridge({ from: source, retry: { delay: 0 }, timeout: "1s", ...options }));
}

test("whatever a bridge's map throws, that message is set aside", async () => {
  const [from, to] = [world.fresh(), world.fresh()];
  await from.http.publish([...AWKWARD_NAMES, "plain"].map((data) => ({ type: "t", data })));
  function map(event) {
    if (event.data === "plain") return event;
    throw AWKWARD_VALUES[event.data]();
  }
  const running = start(from, { to: topicSink(to.topic), map });
  await expect.poll(() => running.health()).toMatchObject({ passed: 1, deadLetters: AWKWARD_NAMES.length, lag: 0 });
});

test("whatever a sink throws, the bridge reports it and tries again", async () => {
  const from = world.fresh();
  await from.http.publish([{ type: "t" }]);
  const left = [...AWKWARD_NAMES].reverse();
  async function send() {
    if (left.length) throw AWKWARD_VALUES[left.shift()]();
  }
  const running = start(from, { to: { name: "mine", send } });
  await expect.poll(() => running.health()).toMatchObject({ passed: 1, state: "running" });
  expect(running.errors.map(({ code }) => code)).toEqual(AWKWARD_NAMES.map(() => "unavailable"));
});
