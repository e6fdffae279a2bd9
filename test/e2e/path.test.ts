import { expect, test } from "vitest";
import { numbered } from "../client/fixture.ts";
import { chromiumTest, inTab, useBrowser } from "./fixture.ts";

const setUp = useBrowser();

test("a url at which the site answers with its own page is offline, with the reason", async () => {
  const tab = await (await setUp()).open(() => {
    join({ url: "/realtime" });
    globalThis.states = collect(client.lifecycle, "state");
    topic.subscribe();
  });
  const told = () => states.slice(1).map(({ state, error }) => `${state}: ${error?.message}`);
  await inTab(tab, told).toContain("offline: The answer (HTTP 200) is not from Tidelog: check the url and any proxy");
  for (const line of await tab.evaluate(told)) expect(line).toMatch(/^offline: .*check the url/);
});

chromiumTest("when the browser goes offline the state says so at once, and nothing is missed", async () => {
  const { open, log, context } = await setUp();
  const tab = await open(async () => {
    await follow({}, { heartbeat: { interval: "1h" } }).then(() => topic.publish("n", 0));
    globalThis.states = collect(client.lifecycle, "state");
  });
  await context.setOffline(true);
  await inTab(tab, () => [client.state, states[0]?.error.message]).toEqual(["offline", "The browser is offline"]);
  await log.publish(numbered([1]));
  await context.setOffline(false);
  await inTab(tab, () => [client.state, seen]).toEqual(["online", [0, 1]]);
});

chromiumTest("a client that has no link open does not stay online when the browser goes offline", async () => {
  const { open, proxy, context } = await setUp();
  const tab = await open(() => join({ idleTimeout: 0 }) ?? topic.publish("n", 0));
  await expect.poll(() => proxy.sockets).toBe(0);
  await context.setOffline(true);
  await inTab(tab, () => client.state).toBe("idle");
});

chromiumTest.each(["subscription", "client"])(
  "a %s that is closed while its socket opens logs nothing",
  async (what) => {
    const { open, proxy } = await setUp();
    const tab = await open();
    const printed = [];
    tab.on("console", (message) => printed.push(message.text()));
    await tab.evaluate((closing) => {
      class Watched extends WebSocket {
        constructor(...given) {
          super(...given);
          this.addEventListener("close", () => Object.assign(globalThis, { hasClosed: true }));
          queueMicrotask(() => globalThis[closing].close());
        }
      }
      follow({}, { WebSocket: Watched }).catch(() => {});
      return until(() => globalThis.hasClosed);
    }, what);
    await expect.poll(() => proxy.sockets).toBe(0);
    expect(printed).toEqual([]);
  },
);
