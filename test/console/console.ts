import axe from "axe-core";
import { afterAll, expect, onTestFinished } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { workflows } from "../sagas/workflow.ts";
import { launchBrowser } from "../support/browser.ts";

/** One server and one browser for a test file. */
export async function startConsole(
  serverOptions = { worker: `${import.meta.dirname}/worker.ts`, miniflare: { workflows } },
) {
  const [server, browser] = await Promise.all([startServer(serverOptions), launchBrowser()]);
  afterAll(() => Promise.all([browser.close(), server.close()]));

  /** A tab at a console's link. The test fails if it throws, breaks its policy or asks another host for anything. */
  async function open(link, { url = server.url, ...options } = {}) {
    const page = await browser.newPage({ timezoneId: "Asia/Tokyo", ...options });
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.stack));
    page.on(
      "console",
      (message) => /Content Security Policy|Trusted/.test(message.text()) && faults.push(message.text()),
    );
    page.on("request", (request) => request.url().startsWith(url) || faults.push(request.url()));
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(`${url}/console${link}`);
    return Object.assign(page, {
      /** Resolves once the screen before has gone. */
      visit: (to) =>
        page.evaluate((hash) => {
          location.assign(hash);
          return new Promise((drawn) => addEventListener("hashchange", () => setTimeout(drawn), { once: true }));
        }, to),
      field: (label) => page.getByLabel(label, { exact: true }),
      button: (name) => page.getByRole("button", { name, exact: true }),
      link: (name) => page.getByRole("link", { name, exact: true }),
      confirm: (name) => page.getByRole("dialog").getByRole("button", { name, exact: true }).click(),
      shows: (text, selector = "body") =>
        expect.poll(() => page.locator(selector).allTextContents()).toContainEqual(expect.stringContaining(text)),
      column: (title) => page.locator(`td[data-title="${title}"]`).allTextContents(),
    });
  }

  return { server, browser, open };
}

export const linkTo = (topic, rest = "") => `#/topics/${encodeURIComponent(topic.name)}${rest}`;

/** What axe finds wrong with the page as it is. */
export async function violations(page) {
  if (!(await page.evaluate(() => "axe" in globalThis))) await page.evaluate(axe.source);
  const found = await page.evaluate(() => globalThis.axe.run({ resultTypes: ["violations"], preload: false }));
  return found.violations.map(({ id, nodes }) => `${id}: ${nodes.map(({ html }) => html.slice(0, 120))}`);
}
