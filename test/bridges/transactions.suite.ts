import { describe, expect, test } from "vitest";
import { consume } from "../../src/index.ts";
import { freshInbox } from "./inbox.suite.ts";
import { freshOutbox } from "./outbox.suite.ts";
import { byKey, crossingProcess, crossWithCrashes, keyOf, NUMBERS, startControl } from "./support/crossing.ts";

/** For the databases that have open transactions and a server to kill. */
export function transactionsSuite(world, opener) {
  describe("with open transactions", () => {
    test("one that commits late is not skipped, and does not hold the relay up", async () => {
      const { add, begin, drain, data } = await freshOutbox(world);
      await add({ data: 1 });
      const slow = await begin({ data: 2 });
      await add({ data: 3 }, { data: 4 });
      await drain({ keepSent: 0 });
      expect(await data()).toEqual([1, 3, 4]);
      await slow.commit();
      await drain();
      expect(await data()).toEqual([1, 3, 4, 2]);
    });

    test("add refuses a pool, on which the event would commit by itself", async () => {
      const { outbox } = await freshOutbox(world);
      await expect(outbox.add(world.backend.pool, { topic: "a", type: "t" })).rejects.toThrow("holds your transaction");
    });

    test("add refuses the outbox's own connection, on which a relay would see what is not committed", async () => {
      const transaction = await world.backend.begin();
      const outbox = world.backend.outbox({}, transaction.connection);
      const adding = transaction.add(outbox, { topic: "a", type: "t" }).finally(transaction.rollback);
      await expect(adding).rejects.toThrow("Make the outbox from a pool");
    });

    test("several may create the table at once", async () => {
      const outbox = world.backend.outbox({ table: world.fresh().name });
      await Promise.all(Array.from({ length: 5 }, outbox.createTable));
      expect(await outbox.figures()).toMatchObject({ pending: 0 });
    });

    test("an inbox whose database dies before the commit has its effect once, on redelivery", async () => {
      const { inbox, raise, sum } = await freshInbox(world);
      const dying = inbox.once({ id: "a" }, async (transaction) => {
        await transaction.query(raise());
        await world.process.restart();
      });
      await expect(dying).rejects.toThrow();
      await expect.poll(sum).toBe(0);
      expect(await inbox.once({ id: "a" }, world.backend.work(raise()))).toBe(true);
      expect(await sum()).toBe(1);
    });

    test("a group's handler that fails after each commit still has each effect once", async () => {
      const { inbox, raise, sum, topic, http } = await freshInbox(world);
      await http.publish(NUMBERS.slice(1, 21).map((n) => ({ type: "t", key: keyOf(n), data: n })));
      const consumer = consume(
        topic,
        { group: "billing", concurrency: 4, retry: { delay: 10 } },
        async (event, { attempt, retry }) => {
          await inbox.once(event, world.backend.work(raise(event.data)));
          if (attempt === 1) retry();
        },
      );
      await expect.poll(() => http.ok("GET", "/groups/billing")).toMatchObject({ acked: 20, retries: 20 });
      await consumer.close();
      expect(await sum()).toBe(210);
    });

    test("2,000 events arrive once and in order per key, while relay, server and database are killed", async () => {
      const { name, add, outbox, data } = await freshOutbox(world);
      await add(...NUMBERS.map((n) => ({ key: keyOf(n), data: n })));
      const control = await startControl();
      const crossing = { opener, port: world.process.port, direction: "outbox", name };
      await crossWithCrashes({
        control,
        start: () => crossingProcess(world.server, control, crossing),
        server: world.server,
        backend: world.process,
        isDone: async () => (await outbox.figures()).pending === 0,
      });
      expect(byKey(await data())).toEqual(byKey(NUMBERS));
    });
  });
}
