import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { expect, test } from "vitest";
import { launchBrowser } from "../support/browser.ts";
import { httpTopic } from "../support/http.ts";
import { freshClone } from "./folder.ts";
import { README_URL, sampleOf } from "./samples.ts";

async function siteWith(html) {
  const site = createServer((_, response) => response.setHeader("content-type", "text/html").end(html));
  await once(site.listen(0, "127.0.0.1"), "listening");
  return Object.assign(site, { url: `http://localhost:${site.address().port}` });
}

test("npm start on a fresh clone serves the demo and the README's script tag, and keeps events across a kill", async () => {
  await using clone = await freshClone();
  const start = () => clone.serve("npm", "start", "--", "--port", "0", "--persist-to", "kept");
  await using first = await start();
  expect(first.url).toMatch(/^http:\/\/127\.0\.0\.1:/);
  await using site = await siteWith(
    `<!doctype html><body>${sampleOf("README.md", "html").replaceAll(README_URL, first.url)}`,
  );
  await using browser = await launchBrowser();
  const page = await browser.newPage();
  await page.goto(first.url);
  await expect.poll(() => page.textContent("#state")).toBe("Online");
  await page.goto(site.url);
  await expect.poll(() => page.innerText("body")).toBe("Hello");
  expect(first.output()).not.toMatch(/^\s+at .*:\d+/m);

  await first.stop();
  await using second = await start();
  expect(await httpTopic(second, "chat").readAll()).toMatchObject([{ type: "said", data: "Hello" }]);
  expect(second.output()).not.toMatch(/added \d+ packages/);
  expect(await clone.run("git", "status", "--short")).toBe("?? kept/\n");
  expect(readFileSync(`${clone.path}/wrangler.toml`, "utf8")).not.toContain("TIDELOG_AUTH");
});
