import { describe, expect, test } from "vitest";
import { CLOSE_REFUSED } from "../../src/protocol/frames.ts";
import { MAX_EVENT_BYTES } from "../../src/protocol/limits.ts";
import { RIGHTS } from "../../src/protocol/token.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, JSON_BODY, numbered, SECRET, serve, streamOf, tokenFor } from "./serve.ts";
import { expiredToken } from "./tokens.ts";

const server = await serve({ TIDELOG_SECRET: SECRET });
const { routes, frames, effects } = await server.ask("table");
const root = await tokenFor("root", { admin: ["**"] });
const only = (rights, glob = "**") => tokenFor("ann", Object.fromEntries(rights.map((right) => [right, [glob]])));
const allBut = (right) => only(RIGHTS.filter((other) => other !== right && other !== "admin"));

const STRANGERS = [
  ["no token", undefined, 401, "unauthenticated"],
  ["a wrong token", await tokenFor("ann", { admin: ["**"], secret: "another secret" }), 401, "unauthenticated"],
  ["an expired token", await expiredToken(), 401, "token_expired"],
  ["a token for another topic", await only(RIGHTS, "elsewhere/**"), 403, "forbidden"],
];

describe("the access table", () => {
  async function call({ method, path }, topic, token) {
    const filled = path.replace(/:(\w+)(\{[^}]*\})?\??/g, (_, name) => (name === "topic" ? topic : "x"));
    const response = await fetch(server.url + filled, {
      method,
      headers: token && { authorization: `Bearer ${token}` },
    });
    const text = await response.text();
    return { status: response.status, code: response.status >= 400 && text ? JSON.parse(text).code : undefined };
  }

  test("has only files and health open to all, and a topic's right on each route with a topic", () => {
    const open = routes.filter(({ right }) => right === "none");
    expect(open.filter(({ method, path }) => method !== "GET" || /^\/(v1|metrics)/.test(path))).toEqual([]);
    const unscoped = routes.filter(
      ({ path, right }) => path.includes(":topic") !== [...RIGHTS, "by frame"].includes(right),
    );
    expect(unscoped).toEqual([]);
  });

  test("lets subscribe use no method but GET and HEAD, except for queries that change nothing", async () => {
    const topic = httpTopic(server, freshTopic(), root);
    const [erased, kept] = await topic.publish(numbered(2));
    await topic.ok("POST", "/erasures", { offset: erased });
    /** Queries that are too large for a URL, each with a body and its answer. */
    const queries = {
      "POST /erased": [{ events: [{ offset: erased }, { offset: kept, key: "k" }] }, { erased: [true, false] }],
    };
    const others = routes.filter(({ method, right }) => right === "subscribe" && !["GET", "HEAD"].includes(method));
    const named = others.map(({ method, path }) => `${method} ${path.replace("/v1/topics/:topic", "")}`);
    expect(named).toEqual(Object.keys(queries));

    const token = await only(["subscribe"]);
    const missing = freshTopic();
    const changes = () => server.sql(topic.name, "SELECT total_changes()");
    // The topic's own timers write too.
    await expect.poll(() => server.ask("inspect", topic.name), { timeout: 20_000 }).toMatchObject({ alarm: null });
    for (const [route, [body, answer]] of Object.entries(queries)) {
      expect(effects[route], route).toBe("inspect");
      const before = await changes();
      expect(await httpTopic(server, topic.name, token).ok(...route.split(" "), body)).toEqual(answer);
      expect(await changes(), route).toEqual(before);
      await httpTopic(server, missing, token).ok(...route.split(" "), body);
      expect(await server.sql(missing, "SELECT name FROM sqlite_master WHERE name = 'versions'")).toEqual([]);
    }
  });

  test.each(routes.filter(({ right }) => right !== "none"))("$method $path needs $right", async (route) => {
    const topic = freshTopic();
    const refused = [...STRANGERS];
    if (route.right !== "by frame") refused.push(["every other right", await allBut(route.right), 403, "forbidden"]);
    if (route.right === "admin of all")
      refused.push(["an admin of some", await only(["admin"], "*"), 403, "forbidden"]);
    for (const [who, token, status, code] of refused) {
      expect(await call(route, topic, token), who).toEqual({
        status,
        code: route.method === "HEAD" ? undefined : code,
      });
    }
    expect(await server.sql(topic, "SELECT name FROM sqlite_master WHERE name = 'versions'")).toEqual([]);
    const right = { "by frame": "consume", "admin of all": "admin" }[route.right] ?? route.right;
    for (const token of [await only([right], route.right === "admin of all" ? "**" : topic), root]) {
      expect([401, 403, 500]).not.toContain((await call(route, topic, token)).status);
    }
  });

  test.each(Object.entries(frames))("the frame %s needs %s, on a socket and over HTTP", async (op, right) => {
    const name = freshTopic();
    const codes = async (token) => {
      const topic = httpTopic(server, name, token);
      using socket = await topic.socket();
      return [(await socket.call({ op })).error?.code, (await topic.request("POST", "/frames", { op })).body?.code];
    };
    for (const [who, token, , code] of [...STRANGERS, ["every other right", await allBut(right), 403, "forbidden"]]) {
      expect(await codes(token), who).toEqual([code, code]);
    }
    const allowed = await codes(await only([right], name));
    expect(allowed.filter((code) => ["forbidden", "unauthenticated", "internal"].includes(code))).toEqual([]);
  });

  test.each(STRANGERS)("a socket with %s is told why, and closed", async (_, token, __, code) => {
    const socket = await httpTopic(server, "t", token).socket();
    expect((await socket.closed).code).toBe(CLOSE_REFUSED);
    expect(socket.frames).toMatchObject([{ op: "error", error: { code } }]);
  });

  test("a token in the URL counts for nothing", async () => {
    expectProblem(
      await httpTopic(server).request("GET", `/socket?token=${root}&access_token=${root}`),
      401,
      "unauthenticated",
    );
  });
});

test.each([
  ["users/ann", "users/ann", true],
  ["users/*", "users/bob", true],
  ["users/*", "users/bob/mail", false],
  ["rooms/**", "rooms", true],
  ["rooms/**", "rooms/a/b", true],
  ["rooms/a", "rooms/ab", false],
  ["rooms/a*", "rooms/ab", false],
  ["rooms/{x}", "rooms/{x}", true],
  ["rooms/{x}", "rooms/bob", false],
  ["rooms/{__proto__}", "rooms/bob", false],
  ["{x}/{x}", "bob/{x}", false],
])("the glob %s on %s grants: %s", async (glob, name, grants) => {
  // Topics under users/ are the hook's, so these go by another name.
  const rename = (text) => text.replace("users", "people");
  const topic = httpTopic(server, rename(name), await only(["subscribe"], rename(glob)));
  expect((await topic.request("GET", "/events")).status).toBe(grants ? 200 : 403);
});

describe("a publisher", async () => {
  const [ann, bob] = await Promise.all(["ann", "bob"].map((subject) => tokenFor(subject, { publish: ["**"] })));

  test("cannot close a stream, give it an expiry, fork or import", async () => {
    const name = freshTopic();
    const stream = streamOf(server, name, ann);
    const asked = [
      { "stream-closed": "TRUE" },
      { "stream-ttl": "0" },
      { "stream-expires-at": "2999-01-01T00:00:00Z" },
      { "stream-forked-from": "/v1/stream/other" },
    ];
    for (const headers of asked) expectProblem(await stream.request("PUT", headers), 403, "forbidden", /admin/);
    expect((await stream.request("PUT", JSON_BODY)).status).toBe(201);
    expectProblem(await stream.request("POST", asked[0]), 403, "forbidden", /admin/);
    const verbatim = '{"op":"publish","producer":"p","seq":1,"verbatim":true}\n{"type":"t"}';
    expectProblem(await httpTopic(server, name, ann).request("POST", "/frames", verbatim), 403, "forbidden", /admin/);
  });

  test("cannot forge authid by any way in", async () => {
    const topic = httpTopic(server, freshTopic(), ann);
    const forged = ['"authid":"bob"', '"\\u0061uthid":"bob"', '"authid":"bob","authid":null'];
    const lines = forged.map((member) => `{"specversion":"1.0","type":"t",${member}}`);
    await topic.publish(`[${lines},${forged.map((member) => `{"type":"t",${member}}`)}]`);
    await topic.ok("POST", "/frames", ['{"op":"publish","producer":"p","seq":1}', ...lines].join("\n"));
    await streamOf(server, topic.name, ann).request("POST", JSON_BODY, `[${lines}]`);
    const binary = { "ce-specversion": "1.0", "ce-id": "1", "ce-source": "/s", "ce-type": "t", "ce-authid": "bob" };
    await topic.ok("POST", "/events", "", binary);
    const { body, text } = await httpTopic(server, topic.name, root).request("GET", "/events");
    expect(body.events.map(({ authid }) => authid)).toEqual(Array(13).fill("ann"));
    expect(text).not.toContain("bob");
  });

  test("cannot use up another's ids or sequence numbers", async () => {
    const name = freshTopic();
    for (const token of [bob, ann]) {
      const topic = httpTopic(server, name, token);
      const stream = streamOf(server, name, token);
      await topic.publish({ type: "t", id: "1", data: 1 });
      await topic.ok("POST", "/frames", '{"op":"publish","producer":"p","seq":1}\n{"type":"t","data":2}');
      const epoch = token === bob ? "9" : "0";
      await stream.request(
        "POST",
        { ...JSON_BODY, "producer-id": "p", "producer-epoch": epoch, "producer-seq": "0" },
        "3",
      );
      await stream.request("POST", { ...JSON_BODY, "stream-seq": epoch }, "4");
    }
    expect(dataOf(await httpTopic(server, name, root).readAll())).toEqual([1, 2, 3, 4, 1, 2, 3, 4]);
  });
});

test("an admin's import keeps authid and plain messages", async () => {
  const topic = httpTopic(server, freshTopic(), root);
  const lines = [
    '{"op":"publish","producer":"p","seq":1,"verbatim":true}',
    '{"specversion":"1.0","type":"t","authid":"bob"}',
    "[1]",
  ];
  await topic.ok("POST", "/frames", lines.join("\n"));
  expect(await topic.readAll()).toMatchObject([{ authid: "bob" }, { type: "message", data: [1] }]);
});

test("the largest event can be imported, though it has grown by its stamps", async () => {
  const [from, to] = [httpTopic(server, freshTopic(), root), httpTopic(server, freshTopic(), root)];
  await from.publish({ type: "t", data: "x".repeat(MAX_EVENT_BYTES - '{"type":"t","data":""}'.length) });
  const [stored] = (await from.read({ format: "pages" })).pages[0].events;
  await to.ok("POST", "/frames", `{"op":"publish","producer":"p","seq":1,"verbatim":true}\n${JSON.stringify(stored)}`);
  expect((await to.readAll()).map(({ id }) => id)).toEqual([stored.id]);
});

test("a fork needs the right to read its source", async () => {
  await httpTopic(server, "private", root).publish(numbered(2));
  const fork = async (grants) =>
    streamOf(server, "copy", await tokenFor("ann", { admin: ["copy"], ...grants })).request("PUT", {
      "stream-forked-from": "/v1/stream/private",
    });
  expectProblem(await fork({ publish: ["private"] }), 403, "forbidden", /"subscribe" on "private"/);
  expect((await fork({ subscribe: ["private"] })).status).toBe(201);
  expect(dataOf(await httpTopic(server, "copy", root).readAll())).toEqual([0, 1]);
});

test("no answer about a topic may be kept by a shared cache", async () => {
  const topic = httpTopic(server, freshTopic(), root);
  await topic.publish(numbered(1));
  const stream = streamOf(server, topic.name, root);
  const answers = [
    await topic.request("GET"),
    await topic.request("GET", "/events"),
    await stream.request("HEAD"),
    await streamOf(server, topic.name).read(),
  ];
  await stream.request("POST", { "stream-closed": "true" });
  for (const query of ["", "?offset=now", "?offset=-1&live=long-poll", "?offset=-1&live=sse"]) {
    answers.push(await stream.read(query));
  }
  for (const { headers } of answers) expect(headers.get("cache-control")).toMatch(/^(no-store|private, no-cache)/);
});

test("the server says whose token it has and what time it is, and refuses a request that was meant as another's", async () => {
  const topic = httpTopic(server, freshTopic(), await tokenFor("Zoë 1", { admin: ["**"] }));
  const as = (subject) =>
    topic.request("POST", "/events", { type: "t" }, { "tidelog-subject": encodeURIComponent(subject) });
  const before = Date.now();
  const refused = await as("ann");
  expect(refused.body).toMatchObject({ status: 403, code: "forbidden", subject: "Zoë 1" });
  expect((await as("Zoë 1")).status).toBe(200);
  expect(await topic.readAll()).toHaveLength(1);
  using socket = await topic.socket();
  const [ready] = socket.frames;
  expect(ready.subject).toBe("Zoë 1");
  for (const time of [ready.now, Number(refused.headers.get("tidelog-time"))]) {
    expect(Math.abs(time - before)).toBeLessThan(60_000);
  }
});
