import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { launchBrowser } from "../support/browser.ts";
import { pageWith } from "./in-page.ts";

const PROGRAMS = 1500;
let browser: Browser;
let page: Page;

beforeAll(async () => {
  browser = await launchBrowser();
  const source = `export * from "./test/events/random-program.ts"; export * from "./src/events/index.ts";
    export * from "./src/bus/index.ts";`;
  page = await pageWith(browser, "lib", source);
});
afterAll(() => browser?.close());

test("random programs give the same trace on nested elements and on our targets", async () => {
  const { difference, seen } = await page.evaluate((programs) => {
    const signs = [
      "phase=1",
      "phase=2",
      "phase=3",
      "this=object",
      "emitted false",
      "refused",
      "reported",
      "stopped=true",
    ];
    const seen = Object.fromEntries(signs.map((sign) => [sign, 0]));
    for (let seed = 1; seed <= programs; seed++) {
      const [dom, ours] = [lib.run(lib.dom, seed), lib.run(lib.tidelog, seed)];
      if (dom.join("\n") !== ours.join("\n")) return { difference: { seed, dom, ours } };
      for (const sign of signs) seen[sign] += dom.filter((line) => line.includes(sign)).length;
    }
    return { seen };
  }, PROGRAMS);
  expect(difference?.ours, `seed ${difference?.seed}`).toEqual(difference?.dom);
  for (const [sign, count] of Object.entries(seen)) expect(count, sign).toBeGreaterThan(500);
});

test("a native event is dispatched with its detail as data, and is cancelled with ours", async () => {
  const outcome = await page.evaluate(() => {
    const parent = new lib.EventTarget();
    const heard = [];
    parent.on("**", (e) => {
      heard.push([e.type, e.data, e.eventPhase]);
      e.preventDefault();
    });
    const child = new lib.EventTarget({ parent });
    const native = new CustomEvent("x", { detail: 7, bubbles: true, cancelable: true });
    const results = [child.dispatchEvent(native), parent.dispatchEvent(new MessageEvent("message", { data: "hi" }))];
    return { heard, results, prevented: native.defaultPrevented };
  });
  expect(outcome).toEqual({
    heard: [
      ["x", 7, 3],
      ["message", "hi", 2],
    ],
    results: [false, true],
    prevented: true,
  });
});

test("a relay joins a page to a Web Worker's port in both directions", async () => {
  const heard = await page.evaluate(async () => {
    const script = `onmessage = ({ data }) => postMessage({ ...data, type: "pong", data: data.data + 1, trail: [] })`;
    const worker = new Worker(URL.createObjectURL(new Blob([script], { type: "text/javascript" })));
    const bus = new lib.EventTarget();
    lib.relayPort(bus, worker);
    const pong = lib.nextEvent(bus, "pong");
    bus.emit("ping", 1);
    return (await pong).data;
  });
  expect(heard).toBe(2);
});
