// It is the page's own client, with calls to the routes in place of a network. So it is the one file of the Worker that
// imports the package by its name: the client's sources need the types of the DOM.

import { connect, memoryStore, type Topic, type TopicOptions } from "tidelog";
import type { AnyEvents } from "../src/events/types.ts";
import { openGlobalRevocations } from "./features/revocation/index.ts";
import { ROUTES } from "./features.ts";
import type { TidelogEnv } from "./kernel/index.ts";
import { reach } from "./publish.ts";
import { createApp } from "./transport/index.ts";

const routes = /* @__PURE__ */ createApp(ROUTES, reach, openGlobalRevocations);

/**
 * A topic for the Worker's own code, with no token and no network. It suits `read`, `search`, `aggregate` and the other
 * functions that take a topic. It skips a rule's `accept`, but not its `schema`. Make one in each request that needs it.
 */
export function topic<T extends object = AnyEvents>(
  env: TidelogEnv,
  name: string,
  options?: TopicOptions<T>,
): Topic<T> {
  // The routes let anyone in, and `reach` then calls as the Worker.
  const open = Object.create(env, { TIDELOG_AUTH: { value: "open" } });
  const opened = connect({
    url: "http://localhost",
    fetch: async (url, init) => routes.fetch(new Request(url, init as RequestInit), open),
    transport: "http",
    store: memoryStore(),
    idleTimeout: 0,
    reconnect: { delay: 50 },
    outbox: { retry: { attempts: 3, delay: 50 }, fallback: () => true },
  }).topic(name, options);
  // Nothing outlasts the request, so an event is safe only once it is in the log.
  opened.enqueue = opened.publish;
  return opened;
}
