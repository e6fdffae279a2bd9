// What only Node runs: the SQL relay and inbox, on a real SQLite behind D1's interface, and the command line's progress.
import { stderr } from "node:process";
import { DatabaseSync } from "node:sqlite";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { d1Inbox, d1Outbox, relayOutbox } from "../../src/node/bridge/index.ts";
import { Terminal } from "../../src/node/cli/terminal.ts";
import { until } from "../support/until.ts";
import { setWallClock, WRONG_CLOCKS } from "../support/wall-clock.ts";

const BRIEF = 60;

function openDatabase() {
  const sqlite = new DatabaseSync(":memory:");
  const prepare = (sql, values = []) => ({
    bind: (...given) => prepare(sql, given),
    all: async () => ({ results: sqlite.prepare(sql).all(...values) }),
  });
  return {
    prepare,
    batch: (statements) => Promise.all(statements.map(({ all }) => all())),
    count: (table) => sqlite.prepare(`SELECT count(*) AS n FROM ${table}`).get().n,
  };
}

describe.each(WRONG_CLOCKS)("a clock that is hours %s", (_how, error, by) => {
  function wrongClock() {
    const clock = setWallClock(error);
    onTestFinished(clock.restore);
    return () => clock.step(by);
  }

  test("does not affect how long an inbox keeps its marks", async () => {
    const [step, db] = [wrongClock(), openDatabase()];
    const [slow, quick] = ["1h", BRIEF].map((keep, n) => d1Inbox(db, { name: "in", table: `inbox_${n}`, keep }));
    const isNew = (inbox) => inbox.once({ id: "a" }, () => []);
    for (const inbox of [slow, quick]) await inbox.createTable().then(() => isNew(inbox));
    step();
    await until(() => isNew(quick));
    expect(await isNew(slow)).toBe(false);
  });

  test("does not affect a relay's retries, its health or its clean-up", async () => {
    const [step, db] = [wrongClock(), openDatabase()];
    const outbox = d1Outbox(db, { table: "outbox" });
    await outbox.createTable();
    await outbox.statement({ topic: "orders", type: "placed" }).all();
    const send = vi.fn(async () => step()).mockRejectedValueOnce(new Error("away"));
    const times = { interval: 10, keepSent: BRIEF, retry: { delay: BRIEF } };
    const relay = relayOutbox({ outbox, to: () => ({ name: "orders", send }), ...times });
    onTestFinished(() => relay.close());
    relay.lifecycle.on("error", () => {});
    await until(() => db.count("outbox") === 0);
    expect([send.mock.calls.length, await relay.health()]).toMatchObject([2, { passed: 1, state: "running" }]);
  });

  test("does not affect how often progress is shown", () => {
    vi.useFakeTimers({ toFake: ["performance"] });
    const write = vi.spyOn(stderr, "write").mockReturnValue(true);
    onTestFinished(() => {
      write.mockRestore();
      vi.useRealTimers();
    });
    const [step, terminal] = [wrongClock(), new Terminal({})];
    step();
    terminal.progress("too soon");
    vi.advanceTimersByTime(60_000);
    terminal.progress("in time");
    expect(write.mock.calls).toEqual([[expect.stringContaining("in time")]]);
  });
});
