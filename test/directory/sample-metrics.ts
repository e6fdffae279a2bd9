// Prints a real server's metrics, with every family present, for `promtool check metrics`.
import assert from "node:assert/strict";
import { startServer } from "../../src/testing/index.ts";

await using server = await startServer();
const topic = `${server.url}/v1/topics/${encodeURIComponent('odd/"a"\\b{é}')}`;
const send = (method, path, body) => fetch(topic + path, { method, body: JSON.stringify(body) });
await send("POST", "/events", { type: "a" });
await send("POST", "/events", { data: "no type" });
await send("PUT", "/groups/g%221", {});

const scrape = async () => (await fetch(`${server.url}/metrics?prefix=`)).text();
const deadline = Date.now() + 30_000;
let text = await scrape();
while (!text.includes("tidelog_group_lag_events{")) {
  assert(Date.now() < deadline, `The group never showed in the metrics:\n${text}`);
  await new Promise((wake) => setTimeout(wake, 100));
  text = await scrape();
}
process.stdout.write(text);
