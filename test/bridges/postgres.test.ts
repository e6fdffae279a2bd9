import { expect, test } from "vitest";
import { freshInbox, inboxSuite } from "./inbox.suite.ts";
import { outboxSuite } from "./outbox.suite.ts";
import { openPostgres } from "./support/databases.ts";
import { fixture } from "./support/fixture.ts";
import { startPostgres } from "./support/servers.ts";
import { transactionsSuite } from "./transactions.suite.ts";

const world = fixture(startPostgres, openPostgres);

outboxSuite(world);
inboxSuite(world);
transactionsSuite(world, "openPostgres");

test("an inbox does not report success when its work has swallowed an error that aborts the transaction", async () => {
  const { inbox } = await freshInbox(world);
  const careless = (transaction) => transaction.query("SELECT 1 / 0").catch(() => {});
  await expect(inbox.once({ id: "a" }, careless)).rejects.toThrow("rolled back");
});

test("a table may be in a schema", async () => {
  await world.backend.query("CREATE SCHEMA shop");
  const outbox = world.backend.outbox({ table: "shop.outbox" });
  await outbox.createTable();
  expect(await outbox.figures()).toMatchObject({ pending: 0 });
});
