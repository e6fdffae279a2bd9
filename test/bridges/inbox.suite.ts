import { describe, expect, test } from "vitest";

/** A fresh inbox, and a counter for its work to raise. */
export async function freshInbox(world, options = {}) {
  const { backend } = world;
  const { name, topic, http } = world.fresh();
  const inbox = backend.inbox({ name: "billing", table: name, ...options });
  await inbox.createTable();
  await backend.query(`CREATE TABLE ${name}_sum (n INTEGER)`);
  await backend.query(`INSERT INTO ${name}_sum VALUES (0)`);
  const raise = (by = 1) => `UPDATE ${name}_sum SET n = n + ${by}`;
  const sum = async () => (await backend.query(`SELECT n FROM ${name}_sum`))[0].n;
  return { name, topic, http, inbox, raise, sum };
}

export function inboxSuite(world) {
  describe("the inbox", () => {
    test("has one effect, however many deliveries come at once or later", async () => {
      const { inbox, raise, sum } = await freshInbox(world);
      const deliver = () => inbox.once({ id: "a" }, world.backend.work(raise()));
      const results = await Promise.all(Array.from({ length: 6 }, deliver));
      expect(results.filter(Boolean)).toHaveLength(1);
      expect(await deliver()).toBe(false);
      expect(await sum()).toBe(1);
    });

    test("work that fails leaves neither an effect nor a mark", async () => {
      const { inbox, raise, sum } = await freshInbox(world);
      await expect(inbox.once({ id: "a" }, world.backend.work(raise(), "SELECT * FROM no_such"))).rejects.toThrow(
        "no_such",
      );
      expect(await sum()).toBe(0);
      expect(await inbox.once({ id: "a" }, world.backend.work(raise()))).toBe(true);
      expect(await sum()).toBe(1);
    });

    test("tells events apart by id, source and publisher, and consumers by name", async () => {
      const { name, inbox, raise, sum } = await freshInbox(world);
      const work = world.backend.work(raise());
      const events = [
        { id: "a" },
        { id: "A" },
        { id: "a", attributes: { source: "/x" } },
        { id: "a", attributes: { authid: "u" } },
      ];
      for (const event of events) await inbox.once(event, work);
      await world.backend.inbox({ name: "mail", table: name }).once({ id: "a" }, work);
      expect(await sum()).toBe(5);
    });

    test("marks expire after keep, and not before", async () => {
      const { name, inbox, raise } = await freshInbox(world);
      const brief = world.backend.inbox({ name: "brief", table: name, keep: 0 });
      const work = world.backend.work(raise());
      await inbox.once({ id: "a" }, work);
      await brief.once({ id: "a" }, work);
      expect(await brief.once({ id: "a" }, work)).toBe(true);
      expect(await inbox.prune()).toBe(1);
      expect(await inbox.once({ id: "a" }, work)).toBe(false);
    });
  });
}
