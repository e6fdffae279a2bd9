// The real `useChat` in Chromium, and the SDK's mock model in a declared consumer.
import { afterAll, expect, onTestFinished, test } from "vitest";
import { answerChat } from "../../src/ai/index.ts";
import { consume, erase } from "../../src/index.ts";
import { startServer } from "../../src/testing/index.ts";
import { launchBrowser } from "../support/browser.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { startSite } from "../support/page.ts";

const [server, browser, site] = await Promise.all([
  startServer({ worker: `${import.meta.dirname}/worker.ts` }),
  launchBrowser(),
  startSite('export { start } from "./test/ai/page.ts";'),
]);
afterAll(() => Promise.all([server, browser, site].map((each) => each.close())));

/** Every tab comes to show these messages, and then this status. */
async function show(tabs, ...lines) {
  for (const tab of [tabs].flat()) {
    await expect.poll(() => tab.locator("li").allTextContents(), { timeout: 15_000 }).toEqual(lines);
  }
}
const say = (tab, text, body) =>
  tab.evaluate(([text, body]) => void chat.sendMessage({ text }, { body }), [text, body]);

async function setUp(prefix = "chats") {
  const log = httpTopic(server, `${prefix}/${freshTopic()}`);
  const client = server.connect();
  const contexts = [];
  onTestFinished(async () => {
    const errors = contexts.flatMap((context) => context.pages()).flatMap((tab) => tab.errors);
    await Promise.all([client, ...contexts].map((each) => each.close()));
    expect(errors).toEqual([]);
  });
  async function open({ device = 0, ...options } = {}) {
    contexts[device] ??= await browser.newContext();
    const tab = await site.open(contexts[device]);
    const start = () => tab.evaluate((given) => Tidelog.start(given), { url: server.url, name: log.name, ...options });
    await start();
    return Object.assign(tab, { restart: () => tab.reload().then(start) });
  }
  const count = async (type) => (await log.readAll({ type })).length;
  return {
    log,
    room: client.topic(log.name),
    open,
    count,
    go: (times = 1) => log.publish(Array(times).fill({ type: "go" })),
  };
}

test("an answer goes on after a reload, in a second tab and on a second device, and so does the chat", async () => {
  const { open, go, log } = await setUp();
  const [first, second] = [await open(), await open()];
  await say(first, "Hello");
  await show([first, second], "Hello", "Try 1, 1: Hello", "streaming");
  await first.restart();
  const phone = await open({ device: 1 });
  const tabs = [first, second, phone];
  await show(tabs, "Hello", "Try 1, 1: Hello", "streaming");
  await go(2);
  await show(tabs, "Hello", "Try 1, 1: Hello.", "ready");
  await say(phone, "More");
  await show(tabs, "Hello", "Try 1, 1: Hello.", "More", "Try 1, 3: More.", "ready");
  await second.restart();
  await show(second, "Hello", "Try 1, 1: Hello.", "More", "Try 1, 3: More.", "ready");
  const [, { data: chunks }] = await log.readAll({ type: "tidelog.stream" });
  expect(chunks.filter(({ type }) => type === "text-delta").length).toBeLessThan(6);
});

test("an edit, a regeneration and an erasure reach the other tab and the model", async () => {
  const { open, go, log, room, count } = await setUp();
  const tabs = [await open(), await open({ device: 1 })];
  await go(4);
  await say(tabs[0], "One");
  await show(tabs, "One", "Try 1, 1: One.", "ready");
  await say(tabs[0], "Two");
  await show(tabs, "One", "Try 1, 1: One.", "Two", "Try 1, 3: Two.", "ready");
  await tabs[1].evaluate(() => chat.regenerate());
  await show(tabs, "One", "Try 1, 1: One.", "Two", "Try 1, 3: Two.", "ready");
  expect(await count("asked")).toBe(3);
  await tabs[1].evaluate(() => chat.sendMessage({ text: "Edited", messageId: chat.messages[0].id }));
  await show(tabs, "Edited", "Try 1, 1: Edited.", "ready");
  const { offset } = (await log.readAll({ type: "tidelog.stream" })).at(-1);
  await erase(room, { offset });
  await show(tabs, "Edited", "ready");
});

test("a tool runs on the server, and one that two tabs run is answered once and outlasts a reload", async () => {
  const { open, go, count } = await setUp();
  const tabs = [await open(), await open({ device: 1 })];
  await go();
  await say(tabs[0], "tide");
  const before = ["tide", "[Hull high] Try 1, 3: high.", "locate"];
  await show(tabs, ...before.slice(0, 2), "ready");
  await say(tabs[0], "locate");
  await show(tabs, ...before, "[Hull north] Try 1, 7: north", "streaming");
  await tabs[0].restart();
  await show(tabs, ...before, "[Hull north] Try 1, 7: north", "streaming");
  await go();
  await show(tabs, ...before, "[Hull north] Try 1, 7: north.", "ready");
  expect([await count("chat.requested"), await tabs[0].evaluate(() => toolRuns)]).toEqual([3, 0]);
});

test("a tool's approval can be given on another device", async () => {
  const { open, go } = await setUp();
  const first = await open();
  await say(first, "sail");
  await show(first, "sail", "[Hull approval-requested]", "ready");
  const phone = await open({ device: 1 });
  await show(phone, "sail", "[Hull approval-requested]", "ready");
  await phone.evaluate(() =>
    chat.addToolApprovalResponse({ id: chat.messages[1].parts[1].approval.id, approved: true }),
  );
  await show([first, phone], "sail", "[Hull sailed] Try 1, 3: sailed", "streaming");
  await go();
  await show([first, phone], "sail", "[Hull sailed] Try 1, 3: sailed.", "ready");
});

test("stop ends the answer on the server and in every tab, and leaving the page does not", async () => {
  const { open, go, count } = await setUp();
  const tabs = [await open(), await open({ device: 1 })];
  await say(tabs[0], "Hello");
  await show(tabs, "Hello", "Try 1, 1: Hello", "streaming");
  await tabs[1].evaluate(() => chat.stop());
  await show(tabs, "Hello", "Try 1, 1: Hello", "ready");
  await expect.poll(() => count("stopped"), { timeout: 5000 }).toBe(1);

  await say(tabs[0], "Again");
  await show(tabs, "Hello", "Try 1, 1: Hello", "Again", "Try 1, 3: Again", "streaming");
  await tabs[0].evaluate(() => unmount());
  await show(tabs[0]);
  await tabs[0].evaluate(() => mount());
  await show(tabs, "Hello", "Try 1, 1: Hello", "Again", "Try 1, 3: Again", "streaming");
  await go(2);
  await show(tabs, "Hello", "Try 1, 1: Hello", "Again", "Try 1, 3: Again.", "ready");
});

test("a question that is asked and stopped offline is sent later, and its answer is stopped", async () => {
  const { open, count } = await setUp();
  const tab = await open();
  await tab.evaluate(() => client.disconnect());
  await say(tab, "Hello");
  await show(tab, "Hello", "submitted");
  await tab.evaluate(() => chat.stop());
  await show(tab, "Hello", "ready");
  await tab.evaluate(() => client.reconnect());
  await expect.poll(() => count("stopped"), { timeout: 5000 }).toBe(1);
});

test("after the server is killed, the retry's answer takes the place of the first, with no error", async () => {
  const { open, go } = await setUp();
  const tabs = [await open(), await open({ device: 1 })];
  await say(tabs[0], "Hello");
  await show(tabs, "Hello", "Try 1, 1: Hello", "streaming");
  await server.kill();
  await server.restart();
  await show(tabs, "Hello", "Try 2, 1: Hello", "streaming");
  await go(2);
  await show(tabs, "Hello", "Try 2, 1: Hello.", "ready");
  expect(await tabs[0].evaluate(() => reported)).toEqual([]);
});

test("a handler that throws is an error until its retry answers, and so is a question until a consumer comes", async () => {
  const { open, go } = await setUp();
  const tab = await open();
  await go();
  await say(tab, "Hello", { fails: true });
  await show(tab, "Hello", "Try 2, 1: Hello.", "ready");
  expect(await tab.evaluate(() => reported)).toEqual(["stream_failed"]);

  const unheard = await setUp("unheard");
  const lonely = await unheard.open({ wait: 200 });
  await say(lonely, "Hello");
  await show(lonely, "Hello", "error");
  expect(await lonely.evaluate(() => chat.error.message)).toContain("answerChat");
  const { room } = unheard;
  const chunks = [
    { type: "text-start", id: "t" },
    { type: "text-delta", id: "t", delta: "From Node" },
  ];
  consume(room, { group: "late", types: "chat.requested", from: "start" }, async (event) => {
    await answerChat(room, event, () => chunks);
  });
  await show(lonely, "Hello", "From Node", "ready");
});

test("with no follow, it sends and resumes as the SDK's own transport does", async () => {
  const { open, go } = await setUp();
  const tab = await open({ follows: false });
  await say(tab, "Hello");
  await show(tab, "Hello", "Try 1, 1: Hello", "streaming");
  await tab.restart();
  await show(tab, "Try 1, 1: Hello", "streaming");
  await go();
  await show(tab, "Try 1, 1: Hello.", "ready");
});

test("a request that is none, and a partitioned topic, are refused by name", async () => {
  const { open, log } = await setUp("split");
  await log.configure({ partitions: 2 });
  const tab = await open();
  await say(tab, "Hello");
  await expect.poll(() => tab.evaluate(() => reported)).toContain("needs_one_order");
  const data = { messages: [{ id: "m", role: "system", parts: [] }] };
  await expect(answerChat(log, { id: "e", offset: "", data }, () => [])).rejects.toMatchObject({
    code: "invalid_event",
  });
});
