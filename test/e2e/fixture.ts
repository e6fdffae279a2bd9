import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { launchBrowser } from "../support/browser.ts";
import { httpTopic } from "../support/http.ts";
import { startSite } from "../support/page.ts";
import { startProxy } from "../support/proxy.ts";
import { launchWebKit } from "../support/webkit.ts";

const { FIREFOX_BIN, WEBKIT_DRIVER } = process.env;

/** Either variable runs these tests in another browser, all but those that need Chromium's DevTools protocol. */
export const BROWSER = FIREFOX_BIN ? "firefox" : WEBKIT_DRIVER ? "webkit" : "chromium";
export const chromiumTest = test.runIf(BROWSER === "chromium");
/** A name for loopback that is not a secure context. */
export const INSECURE_HOST = "insecure.test";

/** Firefox reports a failed connection as if a script had thrown. */
const NETWORK_NOTE = /^(Firefox can.t establish|The connection to ws|Cross-Origin Request Blocked)/;

async function launch() {
  if (BROWSER === "webkit") return launchWebKit(WEBKIT_DRIVER);
  if (BROWSER === "chromium") return launchBrowser({ args: [`--host-resolver-rules=MAP ${INSECURE_HOST} 127.0.0.1`] });
  const extraPrefsFirefox = {
    "network.dns.localDomains": INSECURE_HOST,
    "network.websocket.delay-failed-reconnects": false,
  };
  const { launch } = await import("puppeteer-core");
  const browser = await launch({ browser: "firefox", executablePath: FIREFOX_BIN, extraPrefsFirefox });
  return { newContext: () => browser.createBrowserContext(), close: () => browser.close() };
}

/**
 * One server, site and browser for a test file. The function gives a test its own topic, proxy and storage, and opens
 * tabs in which the functions of `in-page.ts` are globals.
 */
export function useBrowser(access = { TIDELOG_AUTH: "open" }) {
  let [site, server, browser] = [];
  beforeAll(async () => {
    site = await startSite('import "./test/e2e/in-page.ts";');
    const vars = { ...access, TIDELOG_ORIGINS: [site.url, site.url.replace("127.0.0.1", INSECURE_HOST)].join() };
    [server, browser] = await Promise.all([startServer({ vars }), launch()]);
  });
  afterAll(() => Promise.all([site, server, browser].map((part) => part?.close())));

  return async () => {
    const token = access.TIDELOG_SECRET && (await server.token({ subject: "root", admin: ["**"] }));
    const log = httpTopic(server, undefined, token);
    const [proxy, context] = await Promise.all([startProxy(server.url), browser.newContext()]);
    const path = `/?${new URLSearchParams({ url: proxy.url, topic: log.name })}`;
    const tabs = [];
    onTestFinished(async () => {
      await Promise.all([context.close(), proxy.close()]);
      expect(tabs.flatMap((tab) => tab.errors).filter(({ message }) => !NETWORK_NOTE.test(message))).toEqual([]);
    });
    /** A new tab, in which `script` has run. */
    async function open(script = () => {}, argument = undefined, within = context) {
      const tab = await site.open(within, path);
      tabs.push(tab);
      await tab.evaluate(script, argument);
      return tab;
    }
    const logged = async () => (await log.readAll()).map((event) => event.data);
    return { server, site, context, log, proxy, path, open, logged };
  };
}

/** Polls an expression in a tab. */
export const inTab = (tab, script, argument = undefined) => expect.poll(() => tab.evaluate(script, argument));
