import * as fc from "fast-check";
import { expect, test } from "vitest";
import { matchPattern } from "../../src/events/pattern.ts";

test.each([
  ["a.*", "a.b", true],
  ["a.*", "a", false],
  ["a.*", "a.b.c", false],
  ["a.**", "a", true],
  ["**.c", "a.b.c", true],
  ["a*", "ab", false],
])("%s against %s is %s", (pattern, text, matches) => {
  expect(!!matchPattern(pattern, text)).toBe(matches);
});

test("named segments are captured, under any separator", () => {
  expect(matchPattern("users/{id}/**/{leaf}", "users/u.1/a/b/c", "/")).toEqual({ id: "u.1", leaf: "c" });
});

test("it agrees with the plain recursive definition", async () => {
  const slow = ([part, ...later], given) => {
    if (part === undefined) return given.length === 0;
    if (part === "**") return slow(later, given) || (given.length > 0 && slow([part, ...later], given.slice(1)));
    return given.length > 0 && (part === "*" || part === given[0]) && slow(later, given.slice(1));
  };
  const list = (...parts) => fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength: 6 });
  const agrees = (wanted, given) => !!matchPattern(wanted.join("."), given.join(".")) === slow(wanted, given);
  await fc.assert(fc.property(list("a", "b", "*", "**"), list("a", "b", ""), agrees), { seed: 1, numRuns: 3000 });
});

test("many stars against a long text do not explode", () => {
  expect(matchPattern(`${"**.a.".repeat(60)}b`, `${"a.".repeat(500)}c`)).toBeUndefined();
});
