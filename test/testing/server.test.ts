import { expect, test } from "vitest";
import { record, startServer } from "../../src/testing/index.ts";

test("one call gives a server that checks its own tokens, outlives a crash and closes its clients", async () => {
  await using server = await startServer({ vars: { TIDELOG_SECRET: "a secret of at least 32 characters" } });
  const client = server.connect({ token: () => server.token({ subject: "ann", admin: ["orders"] }) });
  const orders = client.topic("orders");
  await orders.publish("order.placed", 1);
  await server.restart();
  await expect(server.evict("orders")).resolves.toBeUndefined();
  const seen = record(orders.subscribe({ from: "start" }), { timeout: "50s" });
  expect(await seen.waitFor("order.*")).toMatchObject({ data: 1, attributes: { authid: "ann" } });
  expect((await fetch(`${server.url}/v1/topics/orders`)).status).toBe(401);

  await server.close();
  expect(client.state).toBe("closed");
  await expect(fetch(`${server.url}/health`)).rejects.toThrow();
});
