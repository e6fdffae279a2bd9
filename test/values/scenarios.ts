// A user's code throws each awkward value in turn, on a topic that has an event for each. These run in Node and in a page.
import * as lib from "../../src/index.ts";
import { AWKWARD_NAMES, AWKWARD_VALUES } from "../support/awkward-values.ts";
import { until } from "../support/until.ts";

const TWICE = { attempts: 2, delay: 0 };

/** Throws the value that the event names, at once or as a rejection. The last event names none. */
function fail({ data: { name, isAsync } }) {
  if (!name) return;
  if (isAsync) return Promise.reject(AWKWARD_VALUES[name]());
  throw AWKWARD_VALUES[name]();
}

const FAILING = AWKWARD_NAMES.flatMap((name) => [{ name }, { name, isAsync: true }]);
export const FAILURES = FAILING.length;

const fill = (topic) => Promise.all([...FAILING, {}].map((data) => topic.publish("job", data)));

async function subscribed(topic, options, listener) {
  const { offset } = (await fill(topic)).at(-1);
  const subscription = topic.subscribe({ name: "work", from: "start", retry: TWICE, ...options });
  let reported = 0;
  subscription.lifecycle.on("error", () => reported++);
  subscription.on("job", listener);
  await until(() => subscription.closed || subscription.offset === offset);
  const parked = (await subscription.deadLetters.list()).filter(({ error }) => error.code === "handler_failed");
  return { reported, setAside: parked.length, goesOn: !subscription.closed };
}

async function consumed(topic, options, handler) {
  await fill(topic);
  const group = lib.consumerGroup(topic, "g");
  const consumer = lib.consume(topic, { group: "g", retry: { attempts: 1 }, ...options }, handler);
  let reported = 0;
  consumer.lifecycle.on("failure", () => reported++);
  await consumer.ready;
  await until(async () => (await group.info()).lag === 0);
  const { deadLetters, acked } = await group.info();
  return { reported, setAside: deadLetters, goesOn: acked === 1 };
}

const failing = { middleware: [(event, next) => fail(event) ?? next()] };

export const SCENARIOS = {
  "a subscription's listener": (topic) => subscribed(topic, {}, fail),
  "a subscription's middleware": (topic) => subscribed(topic, failing, () => {}),
  "a group's handler": (topic) => consumed(topic, {}, fail),
  "a group's middleware": (topic) => consumed(topic, failing, () => {}),
  async "a remote replier"(topic) {
    await lib.replyRemote(topic, "ask", (event) => fail(event) ?? "answer").ready;
    const ask = (data) => lib.requestRemote(topic, "ask", data).catch(({ code }) => code);
    const refused = (await Promise.all(FAILING.map(ask))).filter((code) => code === "handler_failed").length;
    return { reported: refused, setAside: refused, goesOn: (await ask({})) === "answer" };
  },
};

export async function runScenario({ name, url, topic }) {
  const client = lib.connect({ url });
  try {
    return await SCENARIOS[name](client.topic(topic));
  } finally {
    await client.close();
  }
}
