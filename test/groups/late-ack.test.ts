import { describe, expect, test } from "vitest";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";
import { dataOf, httpGroup, jobs } from "./setup.ts";

const topicIn = useTopics();

describe.each(LAYOUTS)("on a %s topic, after a lease has run out", (layout) => {
  /** Two events of one key, under a lease that is over. Later leases are long. */
  async function overdue() {
    const topic = await topicIn(layout);
    const group = httpGroup(topic.log);
    await group.join({ lease: 100 });
    await topic.log.publish(jobs(2, () => "k"));
    const late = await group.pull({ member: "slow", perKey: 2 });
    await group.reaches({ inFlight: 0, retrying: 2 });
    await group.join({ lease: "1h" });
    return { ...topic, group, late };
  }

  test("an ack counts, even after hibernation, if nobody has been given the event since", async () => {
    const { group, late, evictAll } = await overdue();
    await evictAll(0);
    expect(await group.settle(late)).toEqual({ lost: [] });
    expect(await group.info()).toMatchObject({ acked: 2, lag: 0, retrying: 0, deadLetters: 0 });
    expect(await group.pull()).toEqual([]);
  });

  test("an ack is lost once another member has the event or the one before it", async () => {
    const { group, late } = await overdue();
    const taken = await group.pull({ member: "other" });
    expect(dataOf(taken)).toEqual([0]);
    expect(await group.settle(late)).toEqual({ lost: late.map(({ lease }) => lease) });
    expect(await group.settle(taken)).toEqual({ lost: [] });
    expect(dataOf(await group.pull())).toEqual([1]);
  });

  test("an ack cannot overtake an earlier event of its key", async () => {
    const { group, late } = await overdue();
    expect(await group.settle(late[1])).toEqual({ lost: [late[1].lease] });
    expect(dataOf(await group.pull({ perKey: 2 }))).toEqual([0, 1]);
  });
});
