import { once } from "node:events";
import { createServer } from "node:http";
import { exportJWK, generateKeyPair, UnsecuredJWT } from "jose";
import { afterAll, describe, expect, test } from "vitest";
import { CLOSE_REFUSED } from "../../src/protocol/frames.ts";
import { MAX_TOKEN_CHARS } from "../../src/protocol/limits.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, numbered, SECRET, serve, streamOf, tokenFor } from "./serve.ts";
import { craft } from "./tokens.ts";

const pairs = { ES256: await generateKeyPair("ES256"), RS256: await generateKeyPair("RS256") };
const keys = await Promise.all(
  Object.entries(pairs).map(async ([alg, pair]) => ({ ...(await exportJWK(pair.publicKey)), alg, kid: alg })),
);
const provider = { isUp: true, fetches: 0 };
const keyServer = createServer((_, response) => {
  provider.fetches++;
  response.writeHead(provider.isUp ? 200 : 500).end(JSON.stringify({ keys }));
}).listen(0, "127.0.0.1");
await once(keyServer, "listening");
afterAll(() => keyServer.close());

const CLAIMS = { iss: "https://login.test", aud: "events" };
const server = await serve({
  TIDELOG_SECRET: SECRET,
  TIDELOG_JWKS_URL: `http://127.0.0.1:${keyServer.address().port}/keys`,
  TIDELOG_ISSUER: CLAIMS.iss,
  TIDELOG_AUDIENCE: CLAIMS.aud,
});
const signed = (alg, key = pairs[alg].privateKey) => craft(CLAIMS, { alg, kid: alg }, key);
const token = (subject, options) => tokenFor(subject, { issuer: CLAIMS.iss, audience: CLAIMS.aud, ...options });
const read = (bearer, name = "t") => httpTopic(server, name, bearer).request("GET", "/events");
const root = await token("root", { admin: ["**"] });

describe("a JWT", () => {
  test("is checked against the key set, which is fetched once; an outage there is not a denial", async () => {
    provider.isUp = false;
    expectProblem(await read(await signed("ES256")), 503, "unavailable", /TIDELOG_JWKS_URL/);
    provider.isUp = true;
    provider.fetches = 0;
    for (const alg of ["ES256", "RS256", "ES256"]) expect((await read(await signed(alg))).status).toBe(200);
    expect(provider.fetches).toBe(1);
  });

  test.each([
    ["another issuer", () => craft({ ...CLAIMS, iss: "other" }), /iss/],
    ["no audience", () => craft({ iss: CLAIMS.iss }), /aud/],
    ["no expiry", () => craft({ ...CLAIMS, exp: undefined }), /exp/],
    ["an empty subject", () => craft({ ...CLAIMS, sub: "" }), /sub/],
    ["a start in the future", () => craft({ ...CLAIMS, nbf: 4e9 }), /nbf/],
    ["no signature", () => new UnsecuredJWT({ ...CLAIMS, sub: "ann", exp: 4e9 }).encode(), /refused/],
    ["another HMAC", () => craft(CLAIMS, { alg: "HS512" }), /algorithm/],
    [
      "a public key for a secret",
      () => craft(CLAIMS, { kid: "RS256" }, Buffer.from(keys[1].n, "base64url")),
      /signature/,
    ],
    ["a stranger's key", async () => signed("ES256", (await generateKeyPair("ES256")).privateKey), /signature/],
    ["an unknown key id", () => craft(CLAIMS, { alg: "ES256", kid: "?" }, pairs.ES256.privateKey), /key/],
    ["too much in it", () => craft({ ...CLAIMS, pad: "x".repeat(MAX_TOKEN_CHARS) }), /longer/],
    ["no shape", () => "hello", /refused/],
  ])("with %s is refused", async (_, make, why) => {
    const answer = await read(await make());
    expectProblem(answer, 401, "unauthenticated", why);
    expect(answer.headers.get("www-authenticate")).toBe("Bearer");
  });

  test("may start a little ahead of the Worker's clock, and ends on time all the same", async () => {
    const now = Math.floor(Date.now() / 1000);
    expect((await read(await craft({ ...CLAIMS, nbf: now + 20 }))).status).toBe(200);
    expectProblem(await read(await craft({ ...CLAIMS, exp: now - 2 })), 401, "token_expired");
  });

  test.each([undefined, "**", { admin: "**" }, { admin: [7, null] }])(
    "grants nothing by the claim %j",
    async (tidelog) => {
      expectProblem(await read(await craft({ ...CLAIMS, tidelog })), 403, "forbidden");
    },
  );
});

describe("the Worker's variables", () => {
  const withVars = (vars) => ({ "test-vars": JSON.stringify(vars) });

  test.each([
    // Such is a binding to a store of secrets. As text it would be a key that anyone can guess.
    [{ TIDELOG_SECRET: {} }, /TIDELOG_SECRET must be text/],
    [{ TIDELOG_MAX_BYTES: "950MB" }, /TIDELOG_MAX_BYTES must be a whole number/],
  ])("%j let nobody in, and fail the health check", async (vars, why) => {
    const topic = httpTopic(server, "t", await token("ann", { admin: ["**"], secret: `${{}}` }));
    expectProblem(await topic.request("GET", "/events", undefined, withVars(vars)), 503, "unavailable", why);
    expect((await fetch(`${server.url}/health`, { headers: withVars(vars) })).status).toBe(503);
  });

  test("may give the origins as a list", async () => {
    const vars = withVars({ TIDELOG_ORIGINS: ["https://a.test", "https://b.test"] });
    const from = (origin) => httpTopic(server, "t", root).request("GET", "/events", undefined, { ...vars, origin });
    expect([(await from("https://b.test")).status, (await from("https://c.test")).status]).toEqual([200, 403]);
  });
});

describe("an authorize hook", () => {
  test("gets its pattern's captures and any kind of token, and alone decides for its topics", async () => {
    const mine = httpTopic(server, "users/ann/mail", "session-ann");
    await mine.publish(numbered(1));
    expect((await read(await token("ann"), mine.name)).body.events).toMatchObject([{ authid: "ann" }]);
    expectProblem(await mine.request("DELETE"), 403, "forbidden");
    expectProblem(await read(root, mine.name), 403, "forbidden");
    expectProblem(await read(undefined, mine.name), 401, "unauthenticated");
    expectProblem(await read("session-bob", mine.name), 401, "unauthenticated");
    expectProblem(await read(await craft({ ...CLAIMS, exp: 1 }), mine.name), 401, "token_expired");
    expectProblem(await read("session-ann", "elsewhere"), 401, "unauthenticated");
  });

  test.each([
    ["throws", "not JSON"],
    ["says true", "true"],
    ["names nobody", '{"subject":"","rights":["admin"]}'],
    ["misspells a right", '{"subject":"ann","rights":["read"]}'],
  ])("that %s lets nobody in, and its fault stays in the log", async (_, said) => {
    expectProblem(await read(said, "said/x"), 500, "internal", /^The server failed; its log has the cause$/);
  });

  test("may set the expiry", async () => {
    const said = (expiresAt) => JSON.stringify({ subject: "ann", rights: ["subscribe"], expiresAt });
    expectProblem(await read(said(1), "said/x"), 401, "token_expired");
    using socket = await httpTopic(server, "said/x", said(Date.now() + 3_600_000)).socket();
    expect(socket.frames[0].expiresIn / 3_600_000).toBeCloseTo(1, 1);
  });
});

describe("a socket's token", () => {
  const reader = (expiresIn) => token("ann", { subscribe: ["**"], expiresIn });

  /** Opens what `open` makes with a token that soon ends, with a longer one if the machine was too slow for that. */
  async function briefly(open) {
    for (let life = 1000; ; life *= 2) {
      const ends = Date.now() + life + 1000;
      const opened = await open(await reader(life));
      if (opened)
        return [opened, () => expect.poll(() => Date.now(), { timeout: 3 * life + 5000 }).toBeGreaterThan(ends + 100)];
    }
  }

  test("is renewed without a drop; without renewal, the socket gets nothing more", async () => {
    const topic = httpTopic(server, freshTopic(), root);
    const [[renewed, lapsed], ended] = await briefly(async (brief) => {
      const sockets = await Promise.all([0, 1].map(() => httpTopic(server, topic.name, brief).socket()));
      const replies = await Promise.all(sockets.map((socket) => socket.call({ op: "listen" })));
      replies.push(await sockets[0].call({ op: "auth", token: await reader("1h") }));
      return replies.every(({ result }) => result) && sockets;
    });
    await ended();
    await server.evict(topic.name);
    await topic.publish(numbered(1));
    await expect.poll(() => dataOf(renewed.events())).toEqual([0]);
    expect((await lapsed.closed).code).toBe(CLOSE_REFUSED);
    expect(lapsed.frames.slice(2)).toMatchObject([{ op: "error", error: { code: "token_expired" } }]);
    renewed.close();
  });

  test("ends an SSE response when it ends", async () => {
    const topic = httpTopic(server, freshTopic(), root);
    await topic.publish(numbered(1));
    const [response, ended] = await briefly(async (brief) => {
      const url = `${streamOf(server, topic.name).url}?offset=-1&live=sse`;
      const answer = await fetch(url, { headers: { authorization: `Bearer ${brief}` } });
      return answer.ok && answer;
    });
    await ended();
    await topic.publish({ type: "too late" });
    expect(await response.text()).toSatisfy((text) => text.includes('"type":"n"') && !text.includes("too late"));
  });

  test("stays in force when its replacement is refused", async () => {
    using socket = await httpTopic(server, freshTopic(), await reader("1h")).socket();
    const codes = [];
    for (const offered of ["nonsense", root, 7])
      codes.push((await socket.call({ op: "auth", token: offered })).error.code);
    expect(codes).toEqual(["unauthenticated", "forbidden", "invalid_frame"]);
    expect(await socket.call({ op: "listen" })).toHaveProperty("result");
  });

  test("that takes a right away ends the socket", async () => {
    const socket = await httpTopic(server, freshTopic(), await reader("1h")).socket();
    await socket.call({ op: "listen" });
    const answer = await socket.call({ op: "auth", token: await token("ann", { publish: ["**"] }) });
    expect(answer.error).toMatchObject({ retryable: true, detail: expect.stringContaining("subscribe") });
    expect((await socket.closed).code).toBe(CLOSE_REFUSED);
  });
});
