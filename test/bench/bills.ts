// The manual's monthly bills: each kind of work is metered, and then multiplied by a month's amount and by the prices.
import { setTimeout as sleep } from "node:timers/promises";
import { consume, pipe } from "../../src/index.ts";
import { startServer } from "../../src/testing/server.ts";
import { SAVE_MS } from "../../worker/scale/directory/limits.ts";
import { workflows } from "../sagas/workflow.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { measureUntilAsleep } from "../support/meter/read.ts";
import { order, significant, TYPE } from "./measure.ts";

const MILLION = 1e6;
const PLAN = 5;
/** What Workers Paid includes in a month, and the price of each further one. */
const PRICES = {
  rows: [50 * MILLION, 1 / MILLION],
  objectRequests: [MILLION, 0.15 / MILLION],
  workerRequests: [10 * MILLION, 0.3 / MILLION],
  awakeMs: [(400_000 / 0.128) * 1000, (12.5 / MILLION / 1000) * 0.128],
  storedGb: [5, 0.2],
};
/** At its busiest the directory writes its figures and sets an alarm in each `SAVE_MS`. */
const DIRECTORY_ROWS = (2 * 30 * 86_400_000) / SAVE_MS;

const CHAT = { "lone event": 100 * MILLION, "page load": 10 * MILLION };
const MONTHS = {
  "A team's app": [0.4, { "lone event": MILLION, "page load": 300_000 }],
  "A chat": [45, CHAT],
  "The chat, with retention": [45, { ...CHAT, "expired row": 100 * MILLION }],
  Telemetry: [6.7, { "batch with a group": 10 * MILLION, "expired row": 10 * MILLION }],
  Sagas: [0.8, { saga: MILLION }],
  "AI answers": [2.5, { answer: MILLION }],
};

async function repeat(times, work) {
  for (let n = 0; n < times; n++) await work(n);
}

async function* tokens(count) {
  for (let n = 0; n < count; n++) yield await sleep(20, " tide");
}

/** What one of each kind of work costs, on a topic that has done it before. The directory's rows are left out. */
async function meterWork(server) {
  const client = server.connect();
  const fresh = (prefix) => httpTopic(server, freshTopic(prefix));
  async function each(count, work) {
    const { bill, rowsOf } = await measureUntilAsleep(server, work);
    return {
      rows: (bill.rowsWritten - (rowsOf.directory ?? 0)) / count,
      objectRequests: (bill.objectRequests + bill.socketMessages / 20) / count,
      workerRequests: bill.workerRequests / count,
      awakeMs: bill.awakeMs / count,
    };
  }
  /** Each time, the topic has hibernated. */
  async function apart({ name }, count, work) {
    const once = async (n) => {
      await work(n);
      await sleep(100);
      await server.evict(name);
    };
    await once(-1);
    return each(count, () => repeat(count, once));
  }
  async function visit({ name }, events) {
    const page = server.connect();
    await page.topic(name).subscribe({ from: "now" }).ready;
    await page.topic(name).read().next();
    await repeat(events, (n) => page.topic(name).publish(TYPE, order(n)));
    await page.close();
  }

  const [chat, telemetry, orders, answers] = [fresh(), fresh(), fresh("plain/orders/shop"), fresh()];
  const costs = { "lone event": await apart(chat, 10, (n) => client.topic(chat.name).publish(TYPE, order(n))) };
  // Each producer's numbers are filed in a row of their own, so it matters how many events a page sends.
  costs["lone event"].rows = (await each(130, () => repeat(13, () => visit(chat, 10)))).rows;
  costs["page load"] = await apart(chat, 5, () => visit(chat, 0));
  costs["expired row"] = await each((await chat.info()).events, async () => {
    await chat.configure({ retention: { age: 1 } });
    await sleep(500);
  });

  const batch = Array.from({ length: 100 }, (_, n) => ({ type: TYPE, data: order(n) }));
  const sendBatches = (count) => repeat(count, () => Promise.all([telemetry.publish(batch), sleep(259)]));
  await consume(client.topic(telemetry.name), { group: "g" }, () => {}).ready;
  await sendBatches(4);
  costs["batch with a group"] = await each(16, () => sendBatches(16));

  costs.saga = await apart(orders, 3, async (n) => {
    for (const type of ["placed", "shipped"]) await orders.publish({ type, key: `k${n}` }).then(() => sleep(700));
  });
  await pipe(client.topic(answers.name), tokens(1));
  costs.answer = await each(1, () => pipe(client.topic(answers.name), tokens(500)));
  await client.close();
  return costs;
}

function billFor(costs, [storedGb, amounts]) {
  const used = { rows: DIRECTORY_ROWS, objectRequests: 0, workerRequests: 0, awakeMs: 0, storedGb };
  for (const [work, times] of Object.entries(amounts)) {
    for (const [item, amount] of Object.entries(costs[work])) used[item] += times * amount;
  }
  const items = Object.entries(PRICES).map(([item, [free, price]]) => [item, Math.max(0, used[item] - free) * price]);
  return { ...Object.fromEntries(items), total: items.reduce((total, [, dollars]) => total + dollars, PLAN) };
}

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, each]) => [key, change(each)]));
const rounded = (table) => mapValues(table, (row) => mapValues(row, significant));

export async function run() {
  const worker = `${import.meta.dirname}/../bounds/consumers-worker.ts`;
  await using server = await startServer({ worker, miniflare: { workflows } });
  const costs = await meterWork(server);
  const tables = { costs: rounded(costs), dollars: rounded(mapValues(MONTHS, (month) => billFor(costs, month))) };
  for (const table of Object.values(tables)) console.table(table);
  return tables;
}
