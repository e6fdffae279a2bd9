import { expect, vi } from "vitest";
import { CLOSE_REFUSED } from "../../src/protocol/frames.ts";
import { useTopics } from "../scaling/fixture.ts";
import { probesOf } from "../scaling/probes.ts";
import { httpTopic } from "../support/http.ts";
import { streamOf } from "../worker/serve.ts";

export const REVOKED = { code: "unauthenticated", revoked: true };

/** `expect.poll` cannot be used in tests that run side by side. */
export const until = (check) => vi.waitFor(check, { timeout: 20_000, interval: 20 });

export async function expectRevoked(socket) {
  expect((await socket.closed).code).toBe(CLOSE_REFUSED);
  expect(socket.frames.at(-1)).toMatchObject({ op: "error", error: REVOKED });
}

/** One server for a file. Tokens are signed by its clock. */
export function useRevoking(options = {}) {
  const topicIn = useTopics({ worker: `${import.meta.dirname}/worker.ts`, ...options });
  return async (layout, suffix = "") => {
    const place = await topicIn(layout);
    const { server } = place;
    const name = place.name + suffix;
    const ask = async (test, ...given) =>
      (await fetch(`${server.url}/test/${test}`, { method: "POST", body: JSON.stringify(given) })).json();
    const using = (token) => ({ ...httpTopic(server, name, token), token, stream: streamOf(server, name, token) });
    const as = async (subject) => using(await ask("token", subject));
    return {
      server,
      name,
      ask,
      as,
      using,
      log: await as("admin"),
      probes: probesOf(server, name),
      evictAll: place.evictAll,
      async revoke(subject, more = {}) {
        const info = await ask("revoke", { subject, topic: name, ...more });
        expect(info).toMatchObject({ subject });
        return info;
      },
    };
  };
}
