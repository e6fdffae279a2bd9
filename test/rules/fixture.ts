import { SignJWT } from "jose";
import { SECRET, useTopics } from "../scaling/fixture.ts";
import { httpTopic } from "../support/http.ts";
import { streamOf } from "../worker/serve.ts";

export const said = (text, more = {}) => ({ type: "said", data: { text }, ...more });

/** As `useTopics`, on the Worker with rules. */
export function useRooms() {
  const topicIn = useTopics({ worker: `${import.meta.dirname}/worker.ts` });
  return async (layout, settings = undefined) => {
    const place = await topicIn(layout, settings);
    const { server, name, log } = place;
    const ask = async (test, ...given) =>
      (await fetch(`${server.url}/test/${test}`, { method: "POST", body: JSON.stringify(given) })).json();
    return {
      ...place,
      ask,
      seen: () => ask("seen", name),
      texts: async () => (await log.readAll()).map(({ data }) => data.text),
      /** A caller with all rights, and these further claims. */
      async withClaims(sub, claims = {}) {
        const jwt = new SignJWT({ sub, tidelog: { admin: ["**"] }, ...claims }).setProtectedHeader({ alg: "HS256" });
        const token = await jwt.setExpirationTime("1h").sign(new TextEncoder().encode(SECRET));
        return { ...httpTopic(server, name, token), stream: streamOf(server, name, token) };
      },
    };
  };
}
