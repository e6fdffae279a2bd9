import { launch } from "puppeteer-core";
import { expect, onTestFinished, test } from "vitest";
import { numbered } from "../client/fixture.ts";
import { findChrome } from "../support/browser.ts";
import { inTab, useBrowser } from "./fixture.ts";

const setUp = useBrowser();

test("a page goes into the back/forward cache, hands over its socket, and catches up when it returns", async () => {
  const { open, log, proxy, site } = await setUp();
  // Playwright turns this cache off, and loses track of a page that comes back from it.
  const browser = await launch({ executablePath: await findChrome(), args: ["--no-sandbox", "--disable-gpu"] });
  onTestFinished(() => browser.close());
  const start = () => follow({ name: "s", exclusive: true, from: "start" }).then(() => topic.publish("n", 0));
  const leaving = await open(start, undefined, browser);
  await inTab(leaving, () => seen).toEqual([0]);
  const staying = await open(() => follow(), undefined, browser);
  await leaving.bringToFront();
  await leaving.goto(`${site.url}/elsewhere`);
  await staying.evaluate(() => topic.publish("n", 1));
  await log.publish(numbered([2]));
  await inTab(staying, () => seen).toEqual([1, 2]);
  await leaving.goBack();
  // A page that had been loaded anew would have no `seen` at all.
  await inTab(leaving, () => globalThis.seen).toEqual([0, 1, 2]);
  await leaving.evaluate(() => topic.publish("n", 3));
  await inTab(staying, () => seen).toEqual([1, 2, 3]);
  await expect.poll(() => proxy.sockets).toBe(1);
});
