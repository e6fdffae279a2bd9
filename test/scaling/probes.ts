export const WORKER = `${import.meta.dirname}/worker.ts`;

/** Counts, or makes fail, the topic's own object, a partition or a relay. See `worker.ts`. */
export function probesOf(server, topic) {
  const probe = async (binding, name, wish) =>
    (await fetch(`${server.url}/probe`, { method: "POST", body: JSON.stringify({ binding, name, ...wish }) })).json();
  return {
    home: (wish) => probe("TIDELOG_TOPICS", topic, wish),
    partition: (index, wish) => probe("TIDELOG_TOPICS", `${topic}*${index}`, wish),
    relay: (index, wish) => probe("TIDELOG_RELAYS", `${topic}*${index}`, wish),
  };
}
