import { expect, onTestFinished } from "vitest";
import { collect, numbered, range } from "../client/fixture.ts";
import { useTopics } from "../scaling/fixture.ts";
import { httpTopic } from "../support/http.ts";

export const socketsOpened = (proxy) => proxy.requests.filter((line) => line.endsWith("/socket")).length;

/** Subscribes to each topic, in this order, and gives a list of the data of each one's events. */
export async function followAll(client, names) {
  const subscriptions = names.map((name) => client.topic(name).subscribe());
  const seen = subscriptions.map((subscription) => collect(subscription));
  await Promise.all(subscriptions.map(({ ready }) => ready));
  return seen;
}

/** One server for a test file. The function gives a test what `useTopics` does, and the means to use many topics. */
export function useManyTopics() {
  const topicIn = useTopics({ worker: `${import.meta.dirname}/worker.ts` });
  return async () => {
    const world = await topicIn("plain");
    const { server } = world;
    const token = await server.token({ subject: "admin", admin: ["**"] });
    const logOf = (name) => httpTopic(server, name, token);
    const set = (state) => fetch(`${server.url}/state`, { method: "POST", body: JSON.stringify(state) });
    onTestFinished(() => set({ stalled: false, vars: {} }));
    const socketsOn = (names) => Promise.all(names.map(async (name) => (await logOf(name).info()).sockets));
    return {
      ...world,
      token,
      logOf,
      set,
      /** Names that no other test has. */
      topics: (count, kind = "plain") => range(count).map((n) => `${kind}/${world.name}/${n}`),
      publishToAll: (names, data) => Promise.all(names.map((name) => logOf(name).publish(numbered([data])))),
      /** Waits until each of these topics, which must exist, holds `count` sockets. */
      untilSockets: (names, count) => expect.poll(() => socketsOn(names)).toEqual(names.map(() => count)),
    };
  };
}
