import { afterAll, beforeAll, expect } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { launchBrowser } from "./browser.ts";
import { freshTopic } from "./http.ts";
import { startSite } from "./page.ts";

/**
 * One server and one tab for a test file. `path`, from the repository's root, is a module that exports `runScenario`.
 * The function that this returns runs that in Node and in Chromium, each with the server's `url` and a `topic` of its own.
 */
export function useNodeAndChromium(path) {
  let [server, site, browser, tab] = [];
  beforeAll(async () => {
    const source = `export { runScenario } from "./${path}";`;
    [server, site, browser] = await Promise.all([startServer(), startSite(source), launchBrowser()]);
    tab = await site.open(browser);
  });
  afterAll(() => Promise.all([server, site, browser].map((part) => part?.close())));

  return async (options) => {
    const { runScenario } = await import(`${import.meta.dirname}/../../${path}`);
    const given = () => ({ ...options, url: server.url, topic: freshTopic() });
    const inPage = tab.evaluate((each) => Tidelog.runScenario(each), given());
    const [node, chromium] = await Promise.all([runScenario(given()), inPage]);
    expect(tab.errors).toEqual([]);
    return { node, chromium };
  };
}
