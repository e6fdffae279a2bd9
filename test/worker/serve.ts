import { fileURLToPath } from "node:url";
import { afterAll, expect } from "vitest";
import { signToken } from "../../src/protocol/token.ts";
import { startServer } from "../../src/testing/index.ts";

export const SECRET = "a secret that is only for these tests";

/** Starts `own-worker.ts` for the calling file. `ask` reaches its routes under /test/. */
export async function serve(vars = undefined) {
  const server = await startServer({ worker: fileURLToPath(new URL("own-worker.ts", import.meta.url)), vars });
  afterAll(() => server.close());
  const ask = async (name, ...given) =>
    (await fetch(`${server.url}/test/${name}`, { method: "POST", body: JSON.stringify(given) })).json();
  return Object.assign(server, { ask });
}

export const tokenFor = (subject, grants = {}) => signToken({ secret: SECRET, subject, ...grants });

/** `count` events whose data counts up from `from`. */
export const numbered = (count, from = 0) => Array.from({ length: count }, (_, n) => ({ type: "n", data: from + n }));

export const dataOf = (events) => events.map(({ data }) => data);

export function expectProblem(answer, status, code, detail = /./) {
  expect(answer.body).toMatchObject({ status, code, detail: expect.stringMatching(detail) });
  expect(answer.status).toBe(status);
  expect(answer.headers.get("content-type")).toBe("application/problem+json");
}

/** A topic at its Durable Streams address. */
export function streamOf(server, name, token = undefined) {
  const url = `${server.url}/v1/stream/${name}`;
  async function request(method, headers = {}, body = undefined, query = "") {
    const authorization = token && { authorization: `Bearer ${token}` };
    const response = await fetch(url + query, { method, body, headers: { ...authorization, ...headers } });
    const text = await response.text();
    const isJson = text && response.headers.get("content-type")?.includes("json");
    return { status: response.status, headers: response.headers, text, body: isJson ? JSON.parse(text) : undefined };
  }
  return { url, request, read: (query = "", headers = {}) => request("GET", headers, undefined, query) };
}

export const JSON_BODY = { "content-type": "application/json" };
