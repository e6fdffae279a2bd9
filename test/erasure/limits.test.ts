// Erasure where a topic is out of room, or a token out of time.
import { expect, test } from "vitest";
import { erase } from "../../src/index.ts";
import { httpGroup } from "../groups/setup.ts";
import { SECRET } from "../scaling/fixture.ts";
import { expectProblem, numbered } from "../worker/serve.ts";
import { craft } from "../worker/tokens.ts";
import { tablesWithMarker, useErasure } from "./fixture.ts";
import { MARKER } from "./marker.ts";

const topicIn = useErasure({ TIDELOG_MAX_BYTES: "1500000" });

test.each(["plain", "partitioned"])("a full %s topic can be erased from, which gives it room again", async (layout) => {
  const search = layout === "plain" ? { fields: ["text"] } : undefined;
  const { server, name, log, http, user } = await topicIn(layout, { keyed: true, search });
  const said = (text, filler = "") => ({ type: "said", key: "k", data: { text, filler } });
  const probe = () => log.request("POST", "/events", said("probe"));
  const group = httpGroup(log);
  await group.join({ record: true });
  const bob = await http(MARKER);
  await bob.publish(said(MARKER));
  await group.settle(await group.pull(), { outcome: "reject", error: MARKER });
  await bob.publish(Array(4).fill(said(MARKER, "x".repeat(450_000))));
  expectProblem(await probe(), 507, "storage_full");

  await log.ok("POST", "/revocations", { subject: "mallory" });
  expect(await erase(user("admin").topic, { authid: MARKER })).toMatchObject({ erased: 5, complete: true });
  expect(await tablesWithMarker(server, name)).toEqual([]);
  expect((await probe()).status).toBe(200);
});

test("erase goes on with a new token, and with none that works the server still completes it", async () => {
  const { server, log, user } = await topicIn("plain");
  for (const key of ["a", "b"]) await log.publish(numbered(6000).map((event) => ({ ...event, key })));
  const expired = await craft(
    { sub: "admin", exp: Math.floor(Date.now() / 1000) - 5 },
    {},
    new TextEncoder().encode(SECRET),
  );
  await expect(erase(user("admin", { token: expired }).topic, { key: "a" })).rejects.toMatchObject({
    code: "token_expired",
  });
  expect(await log.info()).toMatchObject({ events: 12_000 });

  /** An admin whose first token expires once the erasure has begun. */
  async function admin(isRenewed) {
    const token = () => server.token({ subject: "admin", admin: ["**"] });
    let [first, issued] = [await token(), 0];
    const expiring = (url, init) => {
      const headers = new Headers(init.headers);
      if (init.method !== "POST" && !(isRenewed && issued > 1)) headers.set("authorization", `Bearer ${expired}`);
      return fetch(url, { ...init, headers });
    };
    return user("admin", { fetch: expiring, token: () => (issued++ && isRenewed ? token() : first) }).topic;
  }
  expect(await erase(await admin(true), { key: "a" })).toMatchObject({ erased: 6000, complete: true });
  await expect(erase(await admin(false), { key: "b" }, { id: "b" })).rejects.toMatchObject({ code: "token_expired" });
  await expect.poll(() => log.ok("GET", "/erasures/b")).toMatchObject({ erased: 6000, complete: true });
});
