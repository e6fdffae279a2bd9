import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { afterAll, expect, onTestFinished, test, vi } from "vitest";
import { presence } from "../../src/index.ts";
import { startServer } from "../../src/testing/index.ts";
import { launchBrowser } from "../support/browser.ts";
import { httpTopic } from "../support/http.ts";
import { startSite } from "../support/page.ts";
import { All } from "./components.ts";

const PAGE = `
  export * as components from "./test/react/components.ts";
  export { createElement, StrictMode } from "react";
  export { createRoot, hydrateRoot } from "react-dom/client";
`;
const [server, browser, site] = await Promise.all([startServer(), launchBrowser(), startSite(PAGE)]);
const context = await browser.newContext();
afterAll(() => Promise.all([server, browser, site].map((each) => each.close())));

const numbers = (...all) => all.map((data) => ({ type: "n", data }));

/** A tab that renders in strict mode, with React's development build. Any warning fails the test. */
async function open() {
  const topic = httpTopic(server);
  const tab = await site.open(context);
  tab.on("console", (message) => /error|warning/.test(message.type()) && tab.errors.push(message.text()));
  onTestFinished(async () => {
    await tab.close();
    expect(tab.errors).toEqual([]);
  });
  await tab.evaluate(
    ([url, topic]) => {
      const { createElement: h, createRoot, hydrateRoot, StrictMode, components } = Tidelog;
      const box = document.body.appendChild(document.createElement("div"));
      const client = Tidelog.connect({ url, user: topic, idleTimeout: 50, ...QUICK });
      const bus = new Tidelog.EventTarget();
      const held = {};
      Object.assign(globalThis, { client, bus, heard: [], rendered: [] });
      globalThis.render = (name, props, html) => {
        const app = h(StrictMode, null, name && h(components[name], { client, bus, topic, ...props }));
        if (html) box.innerHTML = html;
        held.root ??= html ? hydrateRoot(box, app) : createRoot(box);
        if (!html) held.root.render(app);
      };
    },
    [server.url, topic.name],
  );
  const views = async () => (await tab.locator("output").allTextContents()).map((text) => JSON.parse(text));
  return {
    tab,
    topic,
    views,
    view: async () => (await views())[0],
    render: (...given) => tab.evaluate((all) => render(...all), given),
    sockets: async () => (await topic.info()).sockets,
  };
}

test("in strict mode each event shows once, over one socket that closes at the unmount", async () => {
  const { topic, view, render, sockets } = await open();
  await topic.publish([...numbers(1, 2), { type: "other", data: 9 }]);
  await render("Feed", { from: "start", types: ["n"], limit: 3 });
  await expect.poll(view).toMatchObject({ data: [1, 2], ready: true });
  await topic.publish(numbers(3, 4));
  await expect.poll(view).toMatchObject({ data: [2, 3, 4] });
  await expect.poll(sockets).toBe(1);
  await render(null);
  await expect.poll(sockets).toBe(0);
});

test("another topic never shows the last one's events, and a long history takes few renders", async () => {
  const { tab, topic, view, render } = await open();
  const other = httpTopic(server);
  await topic.publish(numbers("first"));
  await other.publish(numbers(...Array(5000).keys()));
  await render("Feed", { from: "start", limit: 1 });
  await expect.poll(view).toMatchObject({ data: ["first"] });
  await render("Feed", { from: "start", limit: 1, topic: other.name });
  await expect.poll(view).toMatchObject({ data: [4999], ready: true });
  const renders = (await tab.evaluate(() => rendered)).filter((each) => each.topic === other.name);
  expect(renders.flatMap(({ data }) => data)).not.toContain("first");
  expect(renders.length).toBeLessThan(30);
  await render("Feed", { topic: null });
  await expect.poll(view).toEqual({ topic: null, data: [], ready: false });
});

test("the latest listener is called, once for each event, and none after the unmount", async () => {
  const { tab, topic, view, render } = await open();
  const heard = () => tab.evaluate(() => globalThis.heard);
  await render("Listener", { label: "old" });
  await expect.poll(view).toEqual({ ready: true });
  await topic.publish(numbers(1));
  await expect.poll(heard).toEqual(["old 1"]);
  await render("Listener", { label: "new" });
  const probe = () => tab.evaluate(() => bus.emit("local.probe", "?") && heard.splice(0).at(-1));
  await expect.poll(probe).toBe("new ?");
  await topic.publish(numbers(2));
  await expect.poll(heard).toEqual(["new 2"]);
  await render(null);
  await expect.poll(() => tab.evaluate(() => bus.listenerCount())).toBe(0);
});

test("a projection that changes its state in place renders, is there offline, and follows its version", async () => {
  const { tab, topic, view, render } = await open();
  await topic.publish(numbers(1, 2));
  await render("Total");
  await expect.poll(view).toEqual({ sum: 3, loaded: true, ready: true });
  await render(null);
  await expect.poll(view).toBeUndefined();

  await tab.evaluate(() => client.disconnect());
  await topic.publish(numbers(4));
  await render("Total");
  await expect.poll(view).toEqual({ sum: 3, loaded: true, ready: false });
  await tab.evaluate(() => client.reconnect());
  await expect.poll(view).toMatchObject({ sum: 7, ready: true });

  await render("Total", { version: 10 });
  await expect.poll(view).toMatchObject({ sum: 70, ready: true });
  await tab.evaluate(() => void client.lifecycle.on("error", () => {}));
  await topic.publish(numbers("text"));
  await expect.poll(view).toMatchObject({ sum: 70, error: "handler_failed" });
});

test("presence is one member in strict mode, follows its state, and leaves", async () => {
  const { topic, view, render } = await open();
  using bob = presence(server.connect().topic(topic.name), { state: { name: "bob" } });
  const bobSees = () => bob.members.map(({ state }) => state.name).sort();
  await render("Room", { name: "ann" });
  await expect.poll(view).toEqual({ names: ["ann", "bob"], self: "ann" });
  await render("Room", { name: "amy" });
  await expect.poll(bobSees).toEqual(["amy", "bob"]);
  await render("Room", { name: "x".repeat(100_000) });
  await expect.poll(view).toMatchObject({ error: "too_large" });
  await render("Room", {});
  await expect.poll(view).toEqual({ names: ["bob"] });
  await render("Room", { name: "ann" });
  await expect.poll(bobSees).toEqual(["ann", "bob"]);
  await render(null);
  await expect.poll(bobSees).toEqual(["bob"]);
});

test("the connection's state and the unsent count follow the client, and a closed client is an error", async () => {
  const { tab, topic, view, render } = await open();
  await render("Link");
  await expect.poll(view).toEqual({ state: "idle", pending: 0 });
  await tab.evaluate((name) => client.disconnect() ?? client.topic(name).enqueue("n", 1), topic.name);
  await expect.poll(view).toEqual({ state: "offline", pending: 1 });
  await tab.evaluate(() => client.reconnect());
  await expect.poll(view).toEqual({ state: "online", pending: 0 });
  await tab.evaluate(() => client.close());
  await expect.poll(view).toMatchObject({ state: "closed" });
  await render("Feed");
  await expect.poll(view).toMatchObject({ error: "closed" });
});

test("the server renders without opening anything, and the page hydrates with no mismatch", async () => {
  const { tab, topic, views, render } = await open();
  const contact = vi.fn();
  const client = server.connect({ fetch: contact, WebSocket: contact });
  const html = renderToString(createElement(All, { client, topic: topic.name, name: "ann" }));
  expect(html).toContain("idle");

  // The page's client is online before it hydrates, which the server's was not.
  await tab.evaluate((name) => client.topic(name).publish("n", 5), topic.name);
  await render("All", { name: "ann" }, html);
  await expect
    .poll(views)
    .toMatchObject([{ data: [5] }, { sum: 5 }, { self: "ann" }, { state: "online" }, { ready: true }]);
  expect(contact).not.toHaveBeenCalled();
});

test("an erased event leaves the list", async () => {
  const { topic, view, render } = await open();
  const [, offset] = await topic.publish(numbers(1, 2, 3));
  await render("Feed", { from: "start" });
  await expect.poll(view).toMatchObject({ data: [1, 2, 3], ready: true });
  await topic.ok("POST", "/erasures", { offset });
  await expect.poll(view).toMatchObject({ data: [1, 3] });
});
