import { createRequire } from "node:module";
import { expect } from "vitest";
import { httpTopic } from "../support/http.ts";
import { chromiumTest, useBrowser } from "./fixture.ts";

const setUp = useBrowser();
const textsOf = (tab, selector) => expect.poll(() => tab.locator(selector).allTextContents());

chromiumTest("the demo sends between tabs, queues offline, and resumes after a reload", async () => {
  const { server, open } = await setUp();
  const log = httpTopic(server, "demo");
  const [tab, twin] = [await open(), await open()];
  const complaints = [];
  tab.on("console", (message) => /Content.Security/.test(message.text()) && complaints.push(message.text()));
  for (const page of [tab, twin]) await page.goto(server.url);
  await textsOf(tab, "#state").toEqual(["Online"]);

  const text = "<img src=x> & <b>hello</b>";
  await tab.getByLabel("Message").fill(text);
  await tab.keyboard.press("Enter");
  await textsOf(twin, "#events .said").toEqual([text]);
  for (const page of [tab, twin]) await textsOf(page, "#offset").toEqual([(await log.info()).tail]);
  await twin.close();

  await tab.getByRole("button", { name: "Go offline" }).click();
  await tab.getByRole("button", { name: "Wind" }).click();
  await textsOf(tab, "#pending").toEqual(["1"]);
  await log.publish([{ type: "vote.cast", data: { choice: "Rain" } }, { type: "vote.cast" }]);
  await tab.reload();
  await textsOf(tab, "#state, #tally b, #pending, #outbox li").toEqual(["Offline", "0", "1", "0", "1", "1", "Wind"]);

  await tab.getByRole("button", { name: "Go online" }).click();
  await textsOf(tab, "#events .said").toEqual(["Wind", "", "Rain"]);
  await textsOf(tab, "#state, #tally b, #pending, #outbox li").toEqual(["Online", "0", "1", "1", "1", "0"]);
  const reopened = await open();
  await reopened.goto(server.url);
  await textsOf(reopened, "#events .said").toEqual(["Wind", "", "Rain"]);
  await tab.getByRole("button", { name: "Replay" }).click();
  await textsOf(tab, "#events .said").toEqual(["Wind", "", "Rain", text]);

  await tab.evaluate(createRequire(import.meta.url)("axe-core").source);
  const violations = await tab.evaluate(async () => (await axe.run()).violations.map(({ id }) => id));
  expect([violations, complaints]).toEqual([[], []]);
});
