import { once } from "node:events";
import { describe, expect, onTestFinished, test } from "vitest";
import { SUBPROTOCOL } from "../../src/protocol/frames.ts";
import { launchBrowser } from "../support/browser.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { expectProblem, SECRET, serve, streamOf, tokenFor } from "./serve.ts";

const APP = "https://app.test";
const OTHER = "https://other.test";
const [open, listed, bare] = await Promise.all([
  serve({ TIDELOG_AUTH: "open" }),
  serve({ TIDELOG_SECRET: SECRET, TIDELOG_ORIGINS: "https://first.test, https://App.test/" }),
  serve({}),
]);
const token = await tokenFor("ann", { admin: ["**"] });

/** What a page on `origin` meets when it reads, writes and opens a socket. */
async function attempt(server, origin, name = freshTopic(), headers = { authorization: `Bearer ${token}` }) {
  const topic = httpTopic(server, name);
  const read = await topic.request("GET", "/events", undefined, { origin, ...headers });
  const write = await topic.request("POST", "/events", { type: "t" }, { origin, ...headers });
  const socket = new WebSocket(`${topic.url}/socket`, { protocols: [SUBPROTOCOL], headers: { origin, ...headers } });
  const greeting = JSON.parse((await once(socket, "message"))[0].data);
  socket.close();
  const shownTo = read.headers.get("access-control-allow-origin");
  return { read: read.status, write: write.status, socket: greeting.error?.code ?? greeting.op, shownTo };
}
const admitted = (origin) => ({ read: 200, write: 200, socket: "ready", shownTo: origin });
const REFUSED = { read: 403, write: 403, socket: "forbidden", shownTo: null };

test("with nothing configured, nobody gets in", async () => {
  expect(await attempt(bare, APP)).toEqual({ read: 401, write: 401, socket: "unauthenticated", shownTo: APP });
  expectProblem(await httpTopic(bare).request("GET", "/events"), 401, "unauthenticated", /set TIDELOG_SECRET/);
});

describe("open mode", () => {
  test.each(["http://localhost:5173", "http://127.0.0.1", "http://[::1]:80", "https://app.localhost"])(
    "admits %s",
    async (origin) => {
      expect(await attempt(open, origin)).toEqual(admitted(origin));
    },
  );

  test.each([APP, "null", "http://localhost.other.test", "http://127.0.0.1.other.test"])(
    "refuses %s",
    async (origin) => {
      expect(await attempt(open, origin)).toEqual(REFUSED);
    },
  );

  test("refuses a browser that reaches it under another site's name", async () => {
    // This goes to the local server, whatever the URL says.
    const read = (host) =>
      open.miniflare.dispatchFetch(`http://${host}/v1/topics/t/events`, { headers: { "user-agent": "Mozilla/5.0" } });
    const answers = [await read("other.test"), await read("localhost")];
    expect(await Promise.all(answers.map(async (answer) => (await answer.json()).code))).toEqual([
      "forbidden",
      undefined,
    ]);
  });
});

describe("a list of origins", () => {
  test("admits those on it and the Worker's own, and no other, even with a token", async () => {
    for (const origin of [APP, listed.url]) expect(await attempt(listed, origin)).toEqual(admitted(origin));
    expect(await attempt(listed, OTHER)).toEqual(REFUSED);
  });

  test("decides who passes a preflight", async () => {
    const ask = async (origin) => {
      const asked = { origin, "access-control-request-headers": "authorization, ce-id" };
      return Object.fromEntries((await httpTopic(listed).request("OPTIONS", "/events", undefined, asked)).headers);
    };
    expect(await ask(APP)).toMatchObject({
      "access-control-allow-origin": APP,
      "access-control-allow-headers": "authorization, ce-id",
      "access-control-expose-headers": expect.stringContaining("Stream-Next-Offset"),
      vary: expect.stringContaining("Origin"),
    });
    expect(await ask(OTHER)).not.toHaveProperty("access-control-allow-origin");
  });

  test("decides whose cookies a hook sees", async () => {
    const cookie = { cookie: "user=ann" };
    expect(await attempt(listed, APP, "cookies/a", cookie)).toMatchObject({ read: 200, socket: "ready" });
    expect(await attempt(bare, bare.url, "cookies/a", cookie)).toMatchObject({ read: 200, socket: "ready" });
    expect(await attempt(bare, APP, "cookies/a", cookie)).toMatchObject({ read: 401, socket: "unauthenticated" });
  });
});

test("stored HTML and SVG run no script in a browser, and have no origin", async () => {
  const browser = await launchBrowser();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const script = '<script>document.documentElement.setAttribute("ran", "")</script>';
  const stored = {
    "text/html": `<p id="here"></p>${script}`,
    "image/svg+xml": `<svg xmlns="http://www.w3.org/2000/svg" id="here">${script}</svg>`,
  };
  for (const [type, body] of Object.entries(stored)) {
    const stream = streamOf(open, freshTopic());
    await stream.request("PUT", { "content-type": type }, body);
    await page.goto(stream.url);
    const seen = () => [!!document.getElementById("here"), document.documentElement.hasAttribute("ran"), origin];
    expect(await page.evaluate(seen)).toEqual([true, false, "null"]);
  }
});
