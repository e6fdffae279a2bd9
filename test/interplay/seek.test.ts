// A group's copy of a failed event may be the only one, and a seek must not drop that. Upkeep takes a second to come,
// so these run side by side.
import { describe, expect, test, vi } from "vitest";
import { dataOf, httpGroup } from "../groups/setup.ts";
import { useTopics } from "../scaling/fixture.ts";
import { drain } from "./drain.ts";

vi.setConfig({ maxConcurrency: 30 });

const topicIn = useTopics();

const UPKEEP = { compaction: { compaction: true }, retention: { retention: { count: 1 } } };
const CASES = ["plain", "partitioned"].flatMap((layout) => Object.keys(UPKEEP).map((upkeep) => [layout, upkeep]));

describe.concurrent.each(CASES)("on a %s topic with %s, a seek to the start", (layout, upkeep) => {
  /** The event "old" has failed with this outcome. `replace` has upkeep take it from the log, for "new". */
  async function failedWith(outcome) {
    const { log } = await topicIn(layout, UPKEEP[upkeep]);
    const group = httpGroup(log);
    await group.join();
    await log.publish({ type: "job", key: "k", data: "old" });
    await group.settle(await group.pull(), { outcome });
    async function replace() {
      await log.publish({ type: "job", key: "k", data: "new" });
      await vi.waitFor(async () => expect(await log.readAll()).toMatchObject([{ data: "new" }]), 20_000);
    }
    return { group, replace, seek: () => group.ok("POST", "/seek", { to: "start" }) };
  }

  test("keeps a dead letter whose event has left the log", async () => {
    const { group, replace, seek } = await failedWith("reject");
    await replace();
    expect(await seek()).toMatchObject({ deadLetters: 1 });
    expect(await drain(group)).toEqual({ handled: ["new"], gaps: [] });
    expect(dataOf((await group.deadLetters()).deadLetters)).toEqual(["old"]);
    await group.ok("POST", "/dead-letters/replay", { all: true });
    expect((await drain(group)).handled).toEqual(["old"]);
  });

  test("keeps a retry whose event has left the log, ahead of its key's next", async () => {
    const { group, replace, seek } = await failedWith("retry");
    await replace();
    expect(await seek()).toMatchObject({ lag: 2, deadLetters: 0 });
    expect(await drain(group)).toEqual({ handled: ["old", "new"], gaps: [] });
    expect(await group.info()).toMatchObject({ lag: 0, retrying: 0, missed: 0 });
  });

  test.each(["reject", "retry"])("after a %s delivers an event that is in the log again, once", async (outcome) => {
    const { group, seek } = await failedWith(outcome);
    expect(await seek()).toMatchObject({ deadLetters: 0, lag: 1 });
    expect((await drain(group)).handled).toEqual(["old"]);
    expect(await group.info()).toMatchObject({ lag: 0, retrying: 0, deadLetters: 0 });
  });

  test.each(["reject", "retry"])("after a %s does so even if the event then leaves the log", async (outcome) => {
    const { group, replace, seek } = await failedWith(outcome);
    await seek();
    expect(await group.deadLetters()).toMatchObject({ total: 0, deadLetters: [] });
    await replace();
    expect(await drain(group)).toEqual({ handled: ["old", "new"], gaps: [] });
    expect(await group.info()).toMatchObject({ lag: 0, retrying: 0, deadLetters: 0, missed: 0 });
  });
});
