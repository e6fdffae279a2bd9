import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { connect, consume } from "tidelog";
import { relayOutbox } from "tidelog/bridge";
import { cancelOrder, createTables, outbox, placeOrder } from "./orders.js";

const { TIDELOG_URL: url = "http://127.0.0.1:8787", PORT: port = "3000" } = process.env;

await createTables();
const client = connect({ url });
relayOutbox({ outbox, to: client });
consume(client.topic("orders"), { group: "shop", types: ["cancellation.requested"] }, cancelOrder);

const FILES = {
  "/": ["text/html", await readFile(new URL("index.html", import.meta.url))],
  "/page.js": ["text/javascript", await readFile(new URL("page.js", import.meta.url))],
  "/tidelog.js": ["text/javascript", await readFile(new URL(import.meta.resolve("tidelog/tidelog.js")))],
  "/settings": ["application/json", JSON.stringify({ url })],
};

async function answer(request) {
  if (Object.hasOwn(FILES, request.url)) return [200, ...FILES[request.url]];
  const isOrder = request.url === "/orders" && request.headers["content-type"] === "application/json";
  if (!isOrder) return [404, "text/plain", "Not found"];
  await placeOrder(await json(request));
  return [201, "text/plain", "Placed"];
}

const server = createServer(async (request, response) => {
  const [status, type, body] = await answer(request).catch((error) => [400, "text/plain", error.message]);
  response.writeHead(status, { "content-type": `${type}; charset=utf-8` }).end(body);
});
server.listen(Number(port), "127.0.0.1", () => console.log(`Open http://127.0.0.1:${server.address().port}`));
