// Rendered in a page, and on the server.
import { createElement as h } from "react";
import * as hooks from "../../src/react/index.ts";

const show = (value) => h("output", null, JSON.stringify(value));

export function Feed({ client, topic, ...options }) {
  const { events, ready, error } = hooks.useEvents(topic && client.topic(topic), options);
  const view = { topic, data: events.map(({ data }) => data), ready, error: error?.code };
  globalThis.rendered?.push(view);
  return show(view);
}

export function Total({ client, topic, version }) {
  const { state, loaded, ready, error } = hooks.useProjection(client.topic(topic), {
    name: "total",
    version,
    initial: { sum: 0 },
    reduce(total, { data }) {
      if (typeof data !== "number") throw new Error("not a number");
      total.sum += data * (version ?? 1);
      return total;
    },
  });
  return show({ sum: state.sum, loaded, ready, error: error?.code });
}

export function Room({ client, topic, name }) {
  const { members, self, error } = hooks.usePresence(client.topic(topic), { state: name && { name } });
  return show({ names: members.map(({ state }) => state.name).sort(), self: self?.state.name, error: error?.code });
}

export function Link({ client }) {
  return show({ state: hooks.useConnectionState(client), pending: hooks.usePending(client) });
}

export function Listener({ client, topic, bus, label }) {
  const hear = ({ data }) => globalThis.heard.push(`${label} ${data}`);
  hooks.useListener(bus, ["local.*"], hear);
  return show(hooks.useSubscription(client.topic(topic), { types: ["n"] }, hear));
}

export function All(props) {
  const each = [Feed, Total, Room, Link, Listener].map((component) => h(component, { ...props, from: "start" }));
  return h("main", null, ...each);
}
