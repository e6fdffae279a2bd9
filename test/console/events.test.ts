import { SignJWT } from "jose";
import { expect, test } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { linkTo, startConsole, violations } from "./console.ts";

const { server, open } = await startConsole();
const ticks = (count, from = 0) => Array.from({ length: count }, (_, n) => ({ type: "tick", data: from + n }));

test("only an admin of all topics gets in, and lands on the link that was followed, also after an expiry", async () => {
  const TIDELOG_SECRET = "a secret that is long enough for a test";
  await using locked = await startServer({ vars: { TIDELOG_SECRET } });
  const admin = await locked.token({ subject: "ann", admin: ["**"] });
  const topic = httpTopic(locked, "private", admin);
  await topic.publish(ticks(1));
  const page = await open(linkTo(topic), { url: locked.url });
  const signIn = async (token) => {
    await page.field("Admin token").fill(token);
    await page.button("Sign in").click();
  };
  await signIn(await locked.token({ subject: "bo", subscribe: ["**"] }));
  await page.shows('does not grant "admin"', "[role=alert]");
  expect(await violations(page)).toEqual([]);
  await signIn(` Bearer ${admin}`);
  await page.shows("Live");
  await topic.publish(ticks(1, 1));
  await expect.poll(() => page.column("Data")).toEqual(["1", "0"]);
  await page.reload();
  await page.shows("Live");
  const expired = await new SignJWT({ sub: "ann", tidelog: { admin: ["**"] }, exp: 1 })
    .setProtectedHeader({ alg: "HS256" })
    .sign(Buffer.from(TIDELOG_SECRET));
  await page.evaluate((token) => sessionStorage.setItem("tidelog.console.token", token), expired);
  await page.shows("expired", "form [role=alert]");
  await signIn(admin);
  await expect.poll(() => page.column("Data")).toEqual(["1", "0"]);
  await page.button("Sign out").click();
  await page.field("Admin token").waitFor();
  expect(await page.evaluate(() => JSON.stringify([sessionStorage, localStorage, location.href]))).not.toContain(admin);
});

test("topics are listed with their figures, found by prefix, and created by name", async () => {
  await httpTopic(server, "listed/a").publish(ticks(1200));
  await httpTopic(server, "unlisted").publish(ticks(1));
  const page = await open("");
  await page.link("unlisted").waitFor();
  await page.keyboard.press("/");
  await page.keyboard.type("listed/\n");
  await expect.poll(() => page.column("Topic")).toEqual(["listed/a"]);
  await expect.poll(() => page.column("Events")).toEqual(["1,200"]);
  expect([...(await page.column("Size")), ...(await page.column("Rate"))].join()).toMatch(
    /^[\d.]+ kB,[1-9][\d,.]*\/s$/,
  );
  await page.field("Open a topic by name").fill("new/one");
  await page.keyboard.press("Enter");
  await page.button("Create topic").click();
  await page.shows("No events yet");
});

test("a flood leaves the tail at its newest hundred rows and a few redraws a second, and pause holds it", async () => {
  const topic = httpTopic(server);
  await topic.publish(ticks(3));
  const page = await open(linkTo(topic));
  await page.shows("Live");
  await page.evaluate(() => {
    globalThis.drawn = [];
    const observer = new MutationObserver(() => drawn.push(performance.now()));
    observer.observe(document.querySelector("tbody"), { childList: true });
  });
  for (let from = 0; from < 10_000; from += 250) await topic.publish(ticks(250, from));
  const newest = ticks(100, 9900).map(({ data }) => `${data}`);
  await expect.poll(() => page.column("Data")).toEqual(newest.reverse());
  const drawn = await page.evaluate(() => globalThis.drawn);
  expect(drawn.length).toBeLessThan(3 + (drawn.at(-1) - drawn[0]) / 150);

  await page.keyboard.press("p");
  await page.shows("Paused");
  await topic.publish(ticks(2, -2));
  await page.shows("Paused · 2 new events");
  expect(await page.column("Data")).toEqual(newest);
  await page.keyboard.press("p");
  await expect.poll(async () => (await page.column("Data")).slice(0, 3)).toEqual(["-1", "-2", "9999"]);
});

test.each([{}, { partitions: 2 }])("a tail that is far behind skips to the newest events: %j", async (settings) => {
  const topic = httpTopic(server);
  await topic.configure(settings);
  const page = await open("");
  // The link stays up, and no event gets through it.
  let isBlocked = true;
  await page.routeWebSocket(/socket/, (near) =>
    near.connectToServer().onMessage((frame) => (isBlocked && frame.includes('"op":"page"')) || near.send(frame)),
  );
  await page.reload();
  await page.visit(linkTo(topic));
  await page.shows("Live");
  await page.button("Pause").click();
  await topic.publish(ticks(6000).map((event) => ({ ...event, key: "k" })));
  await page.shows("Paused · 6,000 new events");
  await page.button("Resume").click();
  const newest = ticks(100, 5900).map(({ data }) => `${data}`);
  await expect.poll(() => page.column("Data")).toEqual(newest.reverse());

  isBlocked = false;
  await page.button("Pause").click();
  await topic.publish(ticks(20).map((event) => ({ ...event, key: `${event.data}` })));
  await page.shows("6,020", ".figures");
  await page.shows("Paused · 20 new events");
});

test("it jumps to an offset or a time, and pages both ways", async () => {
  const topic = httpTopic(server);
  const offsets = await topic.publish(ticks(250));
  const [{ time }] = (await topic.read({ limit: 1 })).events;
  const page = await open(linkTo(topic));
  const starts = (data) => expect.poll(async () => (await page.column("Data"))[0]).toBe(data);
  const jump = async (place) => {
    await page.field("Offset or time").fill(place);
    await page.button("Jump").click();
  };
  await starts("249");
  await page.link("Earlier events").click();
  await starts("50");
  await page.link("Later events").click();
  await starts("150");
  await jump(offsets[7]);
  await starts("7");
  // In Tokyo, where the page is.
  const local = (shift) =>
    new Date(Date.parse(time) + 9 * 3_600_000 + shift).toISOString().slice(0, 16).replace("T", " ");
  await jump(local(0));
  await starts("0");
  await jump(local(3_600_000));
  await page.shows("No events from there on");
  await jump("yesterday");
  await page.shows("Give an event's offset, or a time", "[role=alert]");
});

test.each([{}, { partitions: 3 }])(
  "an event's link shows it exactly, with its chain of causes: %j",
  async (settings) => {
    const topic = httpTopic(server);
    await topic.configure(settings);
    await topic.publish({ type: "placed", id: "1", key: "a", causationid: "elsewhere" });
    await topic.publish(ticks(700));
    await topic.publish({ type: "paid", id: "2", key: "b", causationid: "1" });
    await topic.publish(
      '{"type":"shipped","key":"c","causationid":"2","serial":9007199254740995,"data":{"parcel":9007199254740993}}',
    );
    const first = await open(linkTo(topic));
    await first.link("shipped").focus();
    await first.keyboard.press("Enter");
    await first.getByRole("dialog").waitFor();

    const page = await open(new URL(first.url()).hash);
    await page.shows('"parcel": 9007199254740993', "dialog pre");
    await page.shows("9007199254740995", "dialog dd");
    const chain = ["elsewhere is in another topic", "placed", "paid", "shipped"].map((text) =>
      expect.stringContaining(text),
    );
    await expect.poll(() => page.locator(".chain li").allTextContents()).toEqual(chain);
    await page.getByRole("dialog").getByRole("link", { name: "paid" }).click();
    await page.shows("paid", "dialog h2");

    await first.keyboard.press("Escape");
    await expect
      .poll(() => first.evaluate(() => [document.activeElement.text, location.hash]))
      .toEqual(["shipped", linkTo(topic)]);
  },
);

test("the form publishes what was typed, or schedules it, and a scheduled event can be cancelled", async () => {
  const topic = httpTopic(server);
  const page = await open(linkTo(topic, "/publish"));
  await page.field("Type").fill("order.placed");
  await page.field("Key").fill("k");
  await page.field("Data").fill("{oops");
  await page.button("Publish").click();
  await page.shows("Data is not valid JSON", "[role=alert]");
  await page.field("Data").fill('{"id":9007199254740993,"far":1e400,"price":1.10}\n');
  await page.button("Publish").click();
  await page.shows("Published order.placed");
  expect((await topic.request("GET", "/events")).text).toContain(
    '"partitionkey":"k","data":{"id":9007199254740993,"far":1e400,"price":1.10}',
  );

  await page.field("Deliver at").fill(`${new Date().getFullYear() + 1}-01-02T09:00`);
  await page.button("Publish").click();
  await page.shows("Scheduled order.placed");
  expect((await topic.ok("GET", "/scheduled")).scheduled).toMatchObject([
    { deliverAt: expect.stringContaining("01-02T00:00") },
  ]);
  await page.link("Scheduled").click();
  await page.button("Cancel").click();
  await page.confirm("Cancel event");
  await page.shows("Nothing is scheduled");
  expect((await topic.ok("GET", "/scheduled")).total).toBe(0);
});

test("settings turn search on, and nothing is destroyed without a confirmation", async () => {
  const topic = httpTopic(server);
  await topic.publish(["Crème brûlée", "Tart", "Crêpe"].map((title) => ({ type: "dish", data: { title } })));
  const page = await open(linkTo(topic, "/search"));
  await page.link("its settings").click();
  await page.field("Search fields").fill("title");
  await page.button("Save settings").click();
  await page.shows("Saved the settings");
  await expect.poll(() => topic.ok("GET", "/search")).toMatchObject({ indexing: false });
  await page.link("Search").click();
  await page.field("Text").fill("cre");
  await page.field("Order").selectOption("title, falling");
  await page.button("Search").click();
  await expect.poll(() => page.column("Data")).toEqual(['{"title":"Crêpe"}', '{"title":"Crème brûlée"}']);

  await page.link("Settings").click();
  await page.field("Most events").fill("1");
  await page.button("Save settings").click();
  await page.confirm("Go back");
  await page.button("Delete topic").click();
  await page.getByRole("dialog").waitFor();
  await page.keyboard.press("Enter");
  await page.getByRole("dialog").waitFor({ state: "detached" });
  expect((await topic.info()).settings).toEqual({ search: { fields: ["title"] } });
  await page.button("Save settings").click();
  await page.confirm("Save and remove");
  await expect.poll(topic.info).toMatchObject({ events: 1, settings: { retention: { count: 1 } } });
  await page.button("Delete topic").click();
  await page.confirm("Delete topic");
  await page.shows(`Deleted ${topic.name}`);
  expect((await topic.request("GET")).status).toBe(404);
});

test("a schema is registered, broken only on confirmation, and removed", async () => {
  const topic = httpTopic(server);
  await topic.configure({});
  const page = await open(linkTo(topic, "/schemas"));
  const save = async (schema) => {
    await page.field("Schema").fill(JSON.stringify(schema));
    await page.button("Save schema").click();
  };
  await page.field("Type").fill("tick");
  await save({ type: "string" });
  await page.shows("tick", "h2");
  expect((await topic.request("POST", "/events", ticks(1))).status).toBe(422);
  await save({ type: "number" });
  await page.confirm("Save anyway");
  await expect.poll(() => topic.ok("GET", "/schemas/tick")).toMatchObject({ schema: { type: "number" } });
  await page.button("Remove").click();
  await page.confirm("Remove");
  await page.shows("No type is registered");
});

test("a wrong link, a bad name, a stream of bytes and a server that is away each say so, and the screen comes back", async () => {
  const topic = httpTopic(server, freshTopic());
  await topic.publish(ticks(1));
  const page = await open("#/nowhere/%E0");
  await page.shows("no such screen");
  await page.visit("#/topics/a*b");
  await page.shows("is not a topic name", "[role=alert]");
  expect(await page.button("Try again").count()).toBe(0);
  await page.visit(linkTo(topic, "/groups/../manage"));
  await page.shows('".." is not a name', "[role=alert]");
  await fetch(`${server.url}/v1/stream/plain`, { method: "PUT", headers: { "content-type": "text/plain" } });
  await page.visit("#/topics/plain");
  await page.shows("Its content type is text/plain");
  await page.visit(linkTo(topic));
  await page.shows("Live");
  await server.kill();
  await page.shows("The server cannot be reached", "[role=alert]");
  await page.shows("Reconnecting");
  await server.restart();
  await topic.publish(ticks(1, 1));
  await expect.poll(() => page.column("Data")).toEqual(["1", "0"]);
  await page.getByRole("alert").waitFor({ state: "detached" });

  await page.route("**/v1/**", (route) => route.abort());
  await page.shows("The server cannot be reached", "[role=alert]");
  await page.visit(linkTo(topic, "/groups"));
  await page.locator(".loading").waitFor({ state: "detached" });
  expect(await page.getByRole("alert").count()).toBe(1);
});

test("an event, or all of its key, is erased from its detail, and leaves the tail", async () => {
  const topic = httpTopic(server);
  await topic.publish(ticks(4).map((event) => ({ ...event, partitionkey: `k${event.data % 2}` })));
  const page = await open(linkTo(topic));
  for (const [button, notice, left] of [
    ["This event", "Erased 1 event", ["2", "1", "0"]],
    ["All of its key", "Erased 2 events", ["1"]],
  ]) {
    await page.link("tick").first().click();
    await page.button(button).waitFor();
    await page.button(button).click();
    await page.confirm("Erase");
    await page.shows(notice, "[role=status]");
    await expect.poll(() => page.column("Data")).toEqual(left);
  }
  expect(await topic.readAll()).toMatchObject([{ data: 1 }]);
});
