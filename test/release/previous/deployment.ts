import { expect, onTestFinished } from "vitest";
import { workflows } from "../../sagas/workflow.ts";
import { useTopics } from "../../scaling/fixture.ts";
import { QUICK } from "../../support/page.ts";
import "./checkout.ts";

export const OBJECTS = ["topic", "even partitions", "odd partitions", "relays", "directory"];
export const ROLES = ["worker", ...OBJECTS];

const DIRECTORY = { role: "directory", binding: "TIDELOG_DIRECTORY", name: "directory" };

/** A server with both releases in it, for one test file. See `useTopics`. */
export const useMixedTopics = () =>
  useTopics({ worker: `${import.meta.dirname}/mixed-worker.ts`, miniflare: { workflows } });

const control = async (server, path, wish) =>
  (await fetch(server.url + path, { method: "POST", body: JSON.stringify(wish) })).json();

/** The objects that a topic of `app.ts` can have, with up to four relays. */
export function objectsOf(name) {
  const topic = { role: "topic", binding: "TIDELOG_TOPICS", className: "TidelogTopic", name };
  const relay = { role: "relays", binding: "TIDELOG_RELAYS", className: "TidelogRelay" };
  const relays = name.startsWith("plain/") ? [] : [1, 2, 3, 4];
  const partitions = name.startsWith("partitioned/") ? [0, 1, 2, 3] : [];
  return [
    topic,
    ...relays.map((at) => ({ ...relay, name: `${name}*${at}` })),
    ...partitions.map((at) => ({ ...topic, role: `${at % 2 ? "odd" : "even"} partitions`, name: `${name}*${at}` })),
  ];
}

/**
 * Has the previous release play the roles in `behind`, and the current one the rest. Those of `objects` that run the
 * wrong release are ended by `stop`, which by default is a crash. So is the directory.
 */
export async function deploy(server, behind, objects = [], stop = (object) => control(server, "/crash", object)) {
  const releaseFor = (role) => (behind.includes(role) ? "previous" : "current");
  expect(await control(server, "/deploy", behind)).toBe(releaseFor("worker"));
  async function replace(object) {
    if ((await control(server, "/release", object)) === releaseFor(object.role)) return;
    await (object === DIRECTORY ? control(server, "/crash", object) : stop(object));
    expect(await control(server, "/release", object)).toBe(releaseFor(object.role));
  }
  await Promise.all([DIRECTORY, ...objects].map(replace));
}

/** An admin's handle on the topic, from the `library` of either release. */
export function connectWith(library, { server, name }, subject, options = {}) {
  const token = () => server.token({ subject, admin: ["**"] });
  const client = library.connect({ url: server.url, token, ...QUICK, ...options });
  onTestFinished(() => client.close());
  return { client, topic: client.topic(name) };
}
