import { DatabaseSync } from "node:sqlite";
import { expect, test } from "vitest";
import { z } from "zod";
import { unitOfWork } from "../../src/bus/index.ts";
import { codeOf, errorOf } from "../handlers/controls.ts";
import { record, watched } from "./watched.ts";

/** A unit that logs each stage, and fails at those named in `faults`. */
function logged(faults = [], options = {}) {
  const { bus, errors } = watched();
  const log = [];
  const stage = async (name) => {
    log.push(name);
    if (faults.includes(name)) throw name;
  };
  const step = async ({ data }, work) => {
    work.onCommit(() => stage(`commit ${data}`));
    work.onRollback(() => stage(`undo ${data}`));
    await stage(`handle ${data}`);
    return data * 10;
  };
  bus.on("**", (e) => log.push(`heard ${e.data}`));
  const unit = unitOfWork(bus, { validate: { step: (n) => stage(`check ${n}`) }, handlers: { step }, ...options });
  const run = () => unit.run([1, 2].map((data) => ({ type: "step", data })));
  return { unit, run, errors, log: () => log.join(", ") };
}

test("all are validated, then handled, then committed, and only then heard", async () => {
  const { run, log } = logged();
  expect(await run()).toEqual([10, 20]);
  expect(log()).toBe("check 1, check 2, handle 1, handle 2, commit 1, commit 2, heard 1, heard 2");
});

test("one bad payload means that nothing is handled", async () => {
  const { run, log } = logged(["check 2"]);
  expect(await errorOf(run)).toMatchObject({ code: "schema_violation", details: { index: 1 } });
  expect(log()).toBe("check 1, check 2");
});

test.each([
  ["handle 2", "handle 2, undo 2, undo 1"],
  ["commit 2", "handle 2, commit 1, commit 2, undo 2, undo 1"],
])("a failure in %s rolls back in reverse, past a rollback that fails too", async (fault, ending) => {
  const { run, log, errors } = logged([fault, "undo 2"]);
  expect(await errorOf(run)).toBe(fault);
  expect([log(), errors]).toEqual([`check 1, check 2, handle 1, ${ending}`, ["undo 2"]]);
});

test("a schema names the path of a fault and its output is the payload; false refuses too", async () => {
  const { bus } = watched();
  const heard = record(bus);
  const validate = { user: z.object({ name: z.string().trim() }), age: (n) => n >= 0 };
  const unit = unitOfWork(bus, { validate, handlers: { user: (e) => e.data.name } });
  expect(await unit.command("user", { name: " Ada " })).toBe("Ada");
  await expect(unit.command("user", { name: 1 })).rejects.toThrow("data.name");
  expect(await codeOf(unit.run([{ type: "age", data: -1 }]))).toBe("schema_violation");
  expect(await unit.run([{ type: "age", data: 1 }])).toEqual([undefined]);
  expect(await codeOf(unit.command("constructor"))).toBe("no_replier");
  expect(await codeOf(unit.run([null]))).toBe("invalid_argument");
  expect(heard).toEqual([{ name: "Ada" }, 1]);
});

test("a database transaction encloses the unit", async () => {
  const db = new DatabaseSync(":memory:");
  db.exec("CREATE TABLE seats (name TEXT PRIMARY KEY)");
  const { bus } = watched();
  const heard = record(bus, "book", (e) => `${e.data} ${db.isTransaction}`);
  const unit = unitOfWork(bus, {
    async transaction(run) {
      db.exec("BEGIN");
      await run(db).catch((error) => Promise.reject(error, db.exec("ROLLBACK")));
      db.exec("COMMIT");
    },
    handlers: { book: (e, work) => work.transaction.prepare("INSERT INTO seats VALUES (?)").run(e.data) },
  });
  await unit.command("book", "1A");
  await expect(unit.run(["1B", "1A"].map((data) => ({ type: "book", data })))).rejects.toThrow("UNIQUE");
  expect([db.prepare("SELECT name FROM seats").all(), heard]).toEqual([[{ name: "1A" }], ["1A false"]]);
});

test.each([
  ["fails at its own commit", [], (run) => run().then(() => Promise.reject("lost"))],
  ["swallows the failure", ["commit 2"], (run) => run().catch(() => {})],
])("a transaction that %s rolls the unit back unheard", async (_, faults, transaction) => {
  const { run, log } = logged(faults, { transaction });
  await errorOf(run);
  expect(log()).toMatch(/commit 2, undo 2, undo 1$/);
});

test("a transaction that starts again undoes its first attempt, and one that never starts is refused", async () => {
  const again = logged([], { transaction: (run) => run().then(run) });
  expect(await again.unit.command("step", 1)).toBe(10);
  expect(again.log()).toBe("check 1, handle 1, commit 1, undo 1, handle 1, commit 1, heard 1");
  expect(await codeOf(logged([], { transaction: () => {} }).run)).toBe("invalid_argument");
});
