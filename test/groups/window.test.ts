import { expect, test } from "vitest";
import { queueKey, Window } from "../../worker/features/groups/window.ts";
import { seeded } from "../support/random.ts";

const describeItems = ({ items }) =>
  [...items.values()]
    .map(({ position, queue, lease }) => [position, queue.key, queue.barrier, lease?.id])
    .sort(([a], [b]) => a - b);

test.each([1, 2, 3])("a window is stored and read back as it was (seed %i)", (seed) => {
  const random = seeded(seed);
  const window = new Window();
  const leases = ["a", "b"].map((id) => ({ id, member: id, since: 0, span: 1, deadline: 1, items: new Set() }));
  for (let position = 1; position < 500; position += random() < 0.8 ? 1 : 2) {
    const key = random() < 0.1 ? "k" : undefined;
    const item = window.add(queueKey(key, position), position, () => (random() < 0.05 ? 1000 : Infinity));
    if (!key && random() < 0.9) window.lease(item, leases[position < 250 ? 0 : 1]);
  }
  expect(describeItems(new Window(JSON.parse(JSON.stringify(window))))).toEqual(describeItems(window));
});

test("a lease on consecutive events with no key is stored in a few numbers", () => {
  const window = new Window();
  const lease = { id: "a", member: "m", since: 0, span: 1, deadline: 1, items: new Set() };
  for (let position = 1; position <= 1000; position++)
    window.lease(
      window.add(-position, position, () => Infinity),
      lease,
    );
  expect(JSON.stringify(window).length).toBeLessThan(150);
});
