import { afterAll, expect, test } from "vitest";
import { launchBrowser } from "../support/browser.ts";
import { examplePath, serveExample } from "../support/example.ts";
import { httpTopic } from "../support/http.ts";
import { workflows } from "./workflow.ts";

const assets = { directory: examplePath("order-saga/public"), routerConfig: { has_user_worker: true } };
const server = await serveExample("order-saga/worker.ts", { miniflare: { workflows, assets } });
const browser = await launchBrowser();
afterAll(() => Promise.all([browser.close(), server.close()]));

test("the order saga: a declined payment releases the stock, an accepted one ships, and the page shows both", async () => {
  const page = await browser.newPage();
  await page.goto(server.url);
  const texts = (selector) => expect.poll(() => page.locator(selector).allTextContents());
  const stockEvents = async () => (await httpTopic(server, "stock").readAll()).map(({ type }) => type);

  await page.getByRole("button", { name: "Order" }).click();
  await texts("h2").toEqual([expect.stringMatching(/is compensated$/)]);
  await texts("li").toEqual(["Reserve stock: done", "Take payment: The card was declined", "Reserve stock: undone"]);
  expect(await stockEvents()).toEqual(["stock.reserved", "stock.released"]);

  await page.getByLabel("Quantity").fill("3");
  await page.getByLabel("Card").selectOption("is accepted");
  await page.getByRole("button", { name: "Order" }).click();
  await page.getByRole("button", { name: "Ship it" }).click();
  await texts("#stock").toEqual(["97"]);

  await page.reload();
  await texts("h2").toEqual([expect.stringMatching(/is completed$/), expect.stringMatching(/is compensated$/)]);
  await texts("#stock").toEqual(["97"]);
});
