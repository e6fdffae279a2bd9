import { expect } from "vitest";
import { startServer } from "../../src/testing/index.ts";

export const startProbed = () => startServer({ worker: `${import.meta.dirname}/probed-worker.ts` });

/** What the directory shows, and what the probed Worker has seen. */
export function viewsOf(server) {
  async function get(path, query) {
    const response = await fetch(`${server.url}${path}?${new URLSearchParams(query)}`);
    const text = await response.text();
    expect(response.status, text).toBe(200);
    return text;
  }
  const post = async (path, body) =>
    (await fetch(server.url + path, { method: "POST", body: JSON.stringify(body) })).json();
  const list = async (query = {}) => JSON.parse(await get("/v1/topics", query));
  return {
    list,
    entry: async (name) => (await list({ prefix: name })).topics.find((topic) => topic.name === name),
    /** Values by series, without the `tidelog_`. */
    async metrics(query = {}) {
      const samples = (await get("/metrics", query)).matchAll(/^tidelog_(.*) (\S+)$/gm);
      return Object.fromEntries(Array.from(samples, ([, series, value]) => [series, Number(value)]));
    },
    probes: (change = {}) => post("/probes", change),
    report: (reports) => post("/reports", reports),
  };
}
