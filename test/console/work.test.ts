import { expect, onTestFinished, test } from "vitest";
import { consume, presence } from "../../src/index.ts";
import { httpTopic } from "../support/http.ts";
import { linkTo, startConsole, violations } from "./console.ts";

const { server, open } = await startConsole();
const client = server.connect();
// Handlers fail here on purpose.
client.lifecycle.on("error", () => {});

function work(topic, options, handler) {
  const consumer = consume(client.topic(topic.name), { from: "start", retry: { attempts: 1 }, ...options }, handler);
  onTestFinished(() => consumer.close());
}

test("a failing event goes from the dead letters to a successful replay, and another is discarded", async () => {
  const topic = httpTopic(server);
  await topic.publish(["fine", "down", "junk"].map((data) => ({ type: `mail.${data}`, data })));
  const handled = [];
  let isDown = true;
  work(topic, { group: "mailer" }, ({ data }) => {
    if (data === "junk") throw new Error("No such address");
    if (data === "down" && isDown) throw new Error("The mail server is down");
    handled.push(data);
  });
  const page = await open(linkTo(topic, "/groups"));
  await expect.poll(() => page.column("Dead letters")).toEqual(["2"]);
  await page.link("mailer").click();
  await page.link("1 × The mail server is down").click();
  await expect.poll(() => page.column("Type")).toEqual(["mail.down"]);
  await page.link("mail.down").click();
  await page.shows('"down"', "dialog pre");
  await page.button("Close").click();

  isDown = false;
  await page.button("Replay").click();
  await page.shows("Replayed 1 event.");
  await expect.poll(() => handled).toEqual(["fine", "down"]);
  await page.shows("No dead letters match");

  await page.link("Dead letters").click();
  await page.button("Discard").click();
  await page.confirm("Discard");
  await page.shows("An event lands here");
  expect(await topic.ok("GET", "/groups/mailer")).toMatchObject({ deadLetters: 0, lag: 0, acked: 2 });
});

test("a group is paused and resumed, its charts follow, and all its dead letters go at once", async () => {
  const topic = httpTopic(server);
  await topic.configure({});
  work(topic, { group: "g", concurrency: 10 }, ({ data }) => data < 3 && Promise.reject(new Error("Too small")));
  await expect.poll(async () => (await topic.request("GET", "/groups/g")).status).toBe(200);
  const page = await open(linkTo(topic, "/groups/g"));
  await page.button("Pause").click();
  await page.shows("Paused g.");
  await topic.publish(Array.from({ length: 40 }, (_, data) => ({ type: "n", data })));
  await page.getByRole("img", { name: "Lag: now 40 events" }).waitFor();
  await page.button("Resume").click();
  await page.getByRole("img", { name: "Lag: now 0 events, at most 40" }).waitFor();
  await page.getByRole("img", { name: /^Throughput.*at most [1-9]/ }).waitFor();
  await page.button("Discard all 3").click();
  await page.confirm("Discard");
  await page.shows("Discarded 3 events.");
});

test("a saga that failed is found by its status and restarted", async () => {
  const topic = httpTopic(server, "shop/sagas-test");
  await topic.publish(
    [undefined, "Declined"].map((error) => ({ type: "checkout.begun", data: { step: "pay", error } })),
  );
  const page = await open(linkTo(topic, "/sagas?status=compensated"));
  await expect.poll(() => page.column("Error")).toEqual(["Declined"]);
  await page.button("Restart").click();
  await page.field("Status").selectOption("completed");
  await page.button("Filter").click();
  await expect.poll(async () => (await page.column("Run")).sort()).toEqual(["1", "2"]);
});

test("markup in every field stays text, and each screen passes axe in light and, at a phone's width, in dark", async () => {
  const markup = (field) => `<img src=x onerror=alert(1) id=${field}>'&amp;#?%`;
  const topic = httpTopic(server, `shop/${markup("topic")}`);
  const [type, group] = [markup("type"), markup("group")];
  const data = { [markup("name")]: markup("data"), step: markup("step"), error: markup("saga") };
  const attributes = ["id", "source", "subject", "partitionkey", "causationid", "extension"];
  const event = { ...Object.fromEntries(attributes.map((name) => [name, markup(name)])), type, data };
  await topic.configure({ search: { fields: [markup("name")] } });
  await topic.ok("PUT", `/schemas/${encodeURIComponent(type)}`, { schema: { title: markup("schema") } });
  const [offset] = await topic.publish([event, { ...event, id: "2", type: "checkout.begun" }]);
  await topic.publish({ ...event, id: "3", deliverat: new Date(Date.now() + 3_600_000).toISOString() });
  work(topic, { group, member: markup("member"), record: true }, () => Promise.reject(new Error(markup("error"))));
  const here = presence(client.topic(topic.name), { state: markup("state") });
  onTestFinished(() => here.close());
  const below = `/groups/${encodeURIComponent(group)}`;
  await expect.poll(async () => (await topic.request("GET", below)).body.deadLetters).toBe(2);

  const query = (values) => `?${new URLSearchParams(values)}`;
  const screens = [
    ["#/", "topic"],
    [linkTo(topic), "type", "partitionkey", "name", "data"],
    [linkTo(topic, query({ event: event.id, offset })), ...attributes],
    [linkTo(topic, `/search${query({ q: markup("data") })}`), "data"],
    [linkTo(topic, "/publish"), "topic"],
    [linkTo(topic, "/groups"), "group"],
    [linkTo(topic, below), "group", "type", "error", "member"],
    [linkTo(topic, `${below}/deliveries`), "type", "error", "member"],
    [linkTo(topic, `${below}/manage`), "group"],
    [linkTo(topic, "/scheduled"), "type", "data"],
    [linkTo(topic, "/sagas"), "partitionkey", "step", "saga"],
    [linkTo(topic, "/presence"), "state"],
    [linkTo(topic, `/schemas${query({ type })}`), "type"],
    [linkTo(topic, `/groups/${encodeURIComponent(markup("absent"))}`), "absent"],
    [linkTo(topic, "/settings"), "topic"],
  ];
  for (const look of [{ colorScheme: "light" }, { colorScheme: "dark", viewport: { width: 360, height: 740 } }]) {
    const page = await open("", look);
    const check = async (where) => {
      await page.locator(".loading").first().waitFor({ state: "detached" });
      expect(await page.locator("img").count(), where).toBe(0);
      expect(await page.evaluate(() => document.documentElement.scrollWidth - innerWidth), where).toBeLessThanOrEqual(
        0,
      );
      expect(await violations(page), where).toEqual([]);
    };
    for (const [link, ...fields] of screens) {
      await page.visit(link);
      for (const field of fields) await page.shows(markup(field));
      await check(link);
    }
    await page.button("Delete topic").click();
    await page.shows(markup("topic"), "dialog h2");
    await check("the confirmation");
  }
}, 180_000);

test("the page may load nothing from elsewhere, and may not turn text into markup", async () => {
  const page = await open("");
  const policy = (await page.reload()).headers()["content-security-policy"];
  expect(policy).toMatch(/^default-src 'none'.*frame-ancestors 'none'/);
  expect(policy).toContain("require-trusted-types-for 'script'");
  expect(policy).not.toMatch(/unsafe|\*|https?:/);
});

test("a theme that is chosen outlasts a reload", async () => {
  const page = await open("", { colorScheme: "light" });
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await page.field("Theme").selectOption("Dark");
  await expect.poll(background).not.toBe(light);
  await page.reload();
  await expect.poll(background).not.toBe(light);
});
