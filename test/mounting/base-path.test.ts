import { expect, test } from "vitest";
import { checkBasePath } from "../../worker/transport/http/base-path.ts";
import { linkTo, startConsole } from "../console/console.ts";
import { httpTopic } from "../support/http.ts";
import { dataOf } from "../worker/serve.ts";

const { server, browser, open } = await startConsole({ worker: `${import.meta.dirname}/base-path-worker.ts` });
const url = `${server.url}/apps/realtime`;

test("a client, and the Worker's own code, use a topic under the path", async () => {
  const client = server.connect({ url });
  using socket = await httpTopic({ url }, "own").socket();
  expect(socket.frames).toMatchObject([{ op: "ready" }]);
  const heard = [];
  const subscription = client.topic("own").subscribe();
  subscription.on("said", ({ data }) => heard.push(data));
  await subscription.ready;
  await client.topic("own").publish("said", "from a page");
  await fetch(`${server.url}/own`);
  await expect.poll(() => heard).toEqual(["from a page", "from the Worker"]);
});

test("nothing is served outside the path, and the refusal names it", async () => {
  for (const path of ["/health", "/console", "/tidelog.js", "/v1/topics"]) {
    expect((await fetch(url + path)).status).toBe(200);
    for (const outside of [server.url, `${url}s`]) {
      const problem = await (await fetch(outside + path)).json();
      expect(problem).toMatchObject({ status: 404, detail: expect.stringContaining("served under /apps/realtime") });
    }
  }
  expect((await fetch(`${url}/v1/topics`, { method: "OPTIONS" })).status).toBe(204);
  expect((await fetch(`${server.url}/v1/topics`, { method: "OPTIONS" })).status).toBe(404);
});

test("a stream's Location has the path, and can be forked from", async () => {
  const headers = { "content-type": "text/plain" };
  const created = await fetch(`${url}/v1/stream/a/b`, { method: "PUT", headers, body: "kept" });
  expect(created.headers.get("location")).toBe(`${url}/v1/stream/a/b`);
  const from = { "stream-forked-from": "/apps/realtime/v1/stream/a/b" };
  expect((await fetch(`${url}/v1/stream/fork`, { method: "PUT", headers: from })).status).toBe(201);
  expect(await (await fetch(`${url}/v1/stream/fork`)).text()).toBe("kept");
});

test.each(["", "/"])("the console at console%s asks for nothing outside the path, and follows a topic", async (end) => {
  const log = httpTopic({ url });
  await log.publish({ type: "first.one" });
  const page = await open(end + linkTo(log), { url });
  await page.shows("first.one");
  await log.publish({ type: "second.one" });
  await page.shows("second.one");
});

test.each(["", "/"])("the demo at the path%s publishes", async (end) => {
  await using page = await browser.newPage();
  await page.goto(url + end);
  await expect.poll(() => page.locator("#topic").textContent()).not.toBe("");
  await page.locator("form input").first().fill(`hello${end}`);
  await page.keyboard.press("Enter");
  const log = httpTopic({ url }, await page.locator("#topic").textContent());
  await expect.poll(async () => JSON.stringify(dataOf(await log.readAll()).at(-1))).toContain(`"hello${end}"`);
  expect(await page.getByRole("link", { name: "Console" }).getAttribute("href")).toBe("/apps/realtime/console");
});

test.each(["realtime", "/a//b", "/a/../b", "/:name", "/a*", '/a"', "https://example.com/a", 1, null])(
  "the basePath %j is refused",
  (basePath) => expect(() => checkBasePath({ basePath })).toThrow("basePath must be"),
);
