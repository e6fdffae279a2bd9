import { expect, test } from "vitest";
import { mysqlOutbox } from "../../src/node/bridge/index.ts";
import { freshInbox, inboxSuite } from "./inbox.suite.ts";
import { freshOutbox, outboxSuite } from "./outbox.suite.ts";
import { openMariadb } from "./support/databases.ts";
import { fixture } from "./support/fixture.ts";
import { startMariadb } from "./support/servers.ts";
import { transactionsSuite } from "./transactions.suite.ts";

const world = fixture(startMariadb, openMariadb);

outboxSuite(world);
inboxSuite(world);
transactionsSuite(world, "openMariadb");

test("text stays text on a connection with other escapes and another character set", async () => {
  const { name, outbox, drain, data } = await freshOutbox(world);
  const connection = await world.backend.pool.getConnection();
  await connection.query("SET sql_mode = 'NO_BACKSLASH_ESCAPES', NAMES latin1");
  await outbox.add(connection, { topic: name, type: "t", data: "\\' \" 🌊" });
  connection.destroy();
  await drain();
  expect(await data()).toEqual(["\\' \" 🌊"]);
});

test("an inbox does not report success when its transaction was undone under it", async () => {
  const { inbox } = await freshInbox(world);
  await expect(inbox.once({ id: "a" }, world.backend.work("ROLLBACK"))).rejects.toThrow("rolled back");
});

test("a pool that takes callbacks is refused, with the way out", () => {
  expect(() => mysqlOutbox(world.backend.pool.pool)).toThrow("pool.promise()");
});
