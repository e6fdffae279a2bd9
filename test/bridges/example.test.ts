import { expect, onTestFinished, test } from "vitest";
import { launchBrowser } from "../support/browser.ts";
import { startExample } from "../support/example.ts";
import { openPostgres } from "./support/databases.ts";
import { fixture } from "./support/fixture.ts";
import { startPostgres } from "./support/servers.ts";

const world = fixture(startPostgres, openPostgres);

test("a PostgreSQL order appears in a page, one that is rolled back does not, and a cancellation goes back", async () => {
  const DATABASE_URL = `postgres://postgres@127.0.0.1:${world.process.port}/postgres`;
  await using shop = startExample("postgres-orders/main.js", {
    env: { DATABASE_URL, TIDELOG_URL: world.server.url, PORT: "0" },
  });
  await expect.poll(shop.output).toContain("Open http");
  const browser = await launchBrowser();
  onTestFinished(() => browser.close());
  const [buyer, watcher] = [await browser.newPage(), await browser.newPage()];
  for (const page of [buyer, watcher]) await page.goto(/http\S+/.exec(shop.output())[0]);
  const shown = () => watcher.locator("li").allTextContents();
  async function order(item, quantity, answer) {
    await buyer.getByLabel("Item").fill(item);
    await buyer.getByLabel("Quantity").fill(quantity);
    await buyer.getByText("Place order").click();
    await expect.poll(() => buyer.locator("output").textContent()).toBe(answer);
  }

  await order("Anchor", "11", "Only 10 are in stock");
  await order("<b>Rope</b>", "2", "Placed");
  await expect.poll(shown).toEqual(["2 × <b>Rope</b> Cancel"]);

  await buyer.getByText("Cancel").click();
  await expect.poll(shown).toEqual(["2 × <b>Rope</b> (cancelled)"]);
  expect(await world.backend.query("SELECT item, cancelled FROM orders")).toEqual([
    { item: "<b>Rope</b>", cancelled: true },
  ]);
});
