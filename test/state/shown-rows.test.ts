import { expect, test } from "vitest";
import { ShownRows } from "../../src/collections/shown-rows.ts";
import { seeded } from "../support/random.ts";

const ANY = { "~standard": { version: 1, vendor: "test", validate: (value) => ({ value }) } };
const DEFINED = new Map([["t", { type: "t", schema: ANY }]]);
const change = (operation, key, value) => ({ type: "t", key, value, headers: { operation } });

function apply(rows, messages) {
  for (const { key, value, headers } of messages) {
    if (headers.control) rows.clear();
    else if (headers.operation === "delete") rows.delete(key);
    else if (headers.operation !== "patch") rows.set(key, value);
    else if (rows.has(key)) rows.set(key, { ...rows.get(key), ...value });
  }
  return rows;
}

test("whatever arrives or is refused, it shows the confirmed rows with the waiting changes, in that order", () => {
  const random = seeded(3);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const confirmed = new Map();
  const shown = new ShownRows(DEFINED, () => confirmed);
  let waiting = [];
  for (let step = 0; step < 20_000; step++) {
    const any = (operations) =>
      random() < 0.01
        ? { headers: { control: "reset" } }
        : change(pick(operations), pick([..."abcde"]), { [pick([..."xy"])]: step });
    if (random() < 0.5) {
      waiting.push(any(["insert", "patch", "delete"]));
      shown.lay(waiting.slice(-1));
    } else {
      const arrived = Array.from({ length: pick([0, 1, 3]) }, () => any(["insert", "insert", "delete"]));
      waiting = waiting.filter(() => random() < 0.7);
      apply(confirmed, arrived);
      shown.rebase(arrived, waiting);
    }
    expect(JSON.stringify([...shown.of("t")])).toBe(JSON.stringify([...apply(new Map(confirmed), waiting)]));
  }
});

test("others' changes do not make it go through the rows", () => {
  const confirmed = new Map(["a", "b", "c"].map((key) => [key, {}]));
  const shown = new ShownRows(DEFINED, () => confirmed);
  const waiting = [change("delete", "a"), change("insert", "d", {}), change("patch", "b", { x: 1 })];
  shown.refill(waiting);
  confirmed[Symbol.iterator] = () => expect.unreachable("All rows were read");
  for (const arrived of [[change("insert", "e", {})], [change("update", "a", {})], waiting.slice(0, 1)]) {
    apply(confirmed, arrived);
    shown.rebase(arrived, waiting.slice(confirmed.has("a") ? 0 : 1));
  }
  expect([...shown.of("t").keys()]).toEqual(["b", "c", "e", "d"]);
});
