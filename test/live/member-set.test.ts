import { expect, test } from "vitest";
import { MemberSet } from "../../src/live/member-set.ts";
import { Presence } from "../../worker/features/live/presence.ts";
import { range } from "../client/fixture.ts";
import { seeded } from "../support/random.ts";

const byId = (members) => Object.fromEntries(Array.from(members, ({ id, state }) => [id, state]));

test.each(range(30))(
  "a copy ends up equal to the roster, whatever frames are lost or lists late (seed %i)",
  async (seed) => {
    const random = seeded(seed);
    const pick = (count) => Math.floor(random() * count);
    const roster = new Presence();
    const arriving = [];
    const told = new Map();
    const list = () => {
      const answer = JSON.parse(roster.list);
      return new Promise((resolve) => arriving.push(() => resolve(answer)));
    };
    const copy = new MemberSet(list, (changes) => {
      for (const [type, member] of changes) {
        expect(told.has(member.id)).toBe(type !== "join");
        if (type === "leave") told.delete(member.id);
        else told.set(member.id, member);
      }
    });
    const frames = [];
    for (const step of range(300)) {
      const claim = { id: `m${pick(4)}`, user: "u", value: `${pick(2)}`, at: step };
      roster[pick(3) ? "set" : "delete"](`${claim.id}.${pick(2)}`, claim);
      const frame = pick(2) ? roster.publish() : undefined;
      if (frame && pick(8)) frames.push(JSON.parse(frame));
      if (pick(2)) for (const each of frames.splice(0, pick(4))) copy.take(each);
      if (pick(4) === 0) await arriving.shift()?.();
    }
    for (const each of frames) copy.take(each);
    // The answer to the next renewal.
    let isDone = false;
    copy.take({ op: "presence", to: roster.version }).then(() => {
      isDone = true;
    });
    while (!isDone) await arriving.shift()?.();
    const expected = byId(JSON.parse(roster.list).members);
    expect([byId(copy.members.values()), byId(told.values())]).toEqual([expected, expected]);
  },
);
