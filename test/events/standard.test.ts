import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { withCopy } from "../../src/bus/index.ts";
import { Event, EventTarget } from "../../src/events/index.ts";
import { launchBrowser } from "../support/browser.ts";
import { pageWith } from "./in-page.ts";
import { STANDARD } from "./standard.ts";
import { eventFieldsThatBreak, targetFieldsThatBreak } from "./subclasses.ts";

let [browser, page] = [];
beforeAll(async () => {
  browser = await launchBrowser();
  const modules = ["src/events/index", "test/events/standard", "test/events/subclasses"];
  page = await pageWith(browser, "lib", modules.map((path) => `export * from "./${path}.ts";`).join(""));
});
afterAll(() => browser?.close());

test.each(Object.keys(STANDARD))("%s", async (name) => {
  const [run, expected] = STANDARD[name];
  const [ours, native] = await page.evaluate((name) => [lib, window].map(lib.STANDARD[name][0]), name);
  expect({ native, ours, inNode: run({ Event, EventTarget }) }).toEqual({
    native: expected,
    ours: expected,
    inNode: expected,
  });
});

// Chromium leaves the target in place, so its classes cannot be the measure here.
test("initEvent forgets the target, as the standard says", () => {
  const event = new Event("a");
  new EventTarget().dispatchEvent(event);
  event.initEvent("b");
  expect(event.target).toBe(null);
});

describe("subclasses", () => {
  test("a field of an event keeps its value and changes no dispatch, whatever its name", async () => {
    const pass = "down,2,at,2,up,2";
    const expected = { usual: `${pass},${pass},true,true,${pass},false,true`, broken: [] };
    expect(await eventFieldsThatBreak()).toEqual(expected);
    expect(await page.evaluate(() => lib.eventFieldsThatBreak())).toEqual(expected);
  });

  test("a field of a target keeps its value and changes no dispatch, whatever its name", async () => {
    const expected = {
      usual: expect.stringMatching(/^once,a 3,around a,.*failed.*answer,around b,listen,b 2$/),
      broken: [],
    };
    expect(await targetFieldsThatBreak()).toEqual(expected);
    expect(await page.evaluate(() => lib.targetFieldsThatBreak())).toEqual(expected);
  });

  test("a target's own parent and onError are left to it", () => {
    class Folder extends EventTarget {
      get parent() {
        return "/home";
      }
      onError() {
        return "mine";
      }
    }
    const heard = [];
    const root = new EventTarget({ onError: (error) => heard.push(error) });
    const folder = new Folder({ parent: root });
    folder.on("a", () => {
      throw "failed";
    });
    root.on("a", () => heard.push("bubbled"));
    folder.emit("a");
    expect([folder.parent, folder.onError(), heard]).toEqual(["/home", "mine", ["failed", "bubbled"]]);
  });

  test("an assigned detail leaves data alone, also in a copy", () => {
    const event = Object.assign(new Event("a", { data: { n: 1 } }), { detail: null });
    expect([event.data, event.detail]).toEqual([{ n: 1 }, null]);
    expect(withCopy(({ data, detail }) => [data, detail])(event)).toEqual([{ n: 1 }, null]);
  });
});
