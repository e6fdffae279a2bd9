import { expect, test } from "vitest";
import { messageOf, quote, TidelogError } from "../../src/protocol/errors.ts";
import { AWKWARD_NAMES, AWKWARD_VALUES } from "../support/awkward-values.ts";

test.each(AWKWARD_NAMES)("%s has a message, can be quoted and is no TidelogError", (name) => {
  const value = AWKWARD_VALUES[name]();
  expect(messageOf(value)).toMatch(/\w/);
  expect(quote(value)).toMatch(/\w/);
  expect(value instanceof TidelogError).toBe(false);
});

test("the message is that of an error, or of what looks like one, or else the value as text", () => {
  const thrown = [new RangeError("a"), { message: "b" }, "c", 4, Symbol("e"), undefined];
  expect(thrown.map(messageOf)).toEqual(["a", "b", "c", "4", "Symbol(e)", "undefined"]);
});

test("a quote shows primitives, shortens text and names the rest", () => {
  const values = ["a", "x".repeat(81), 1, null, {}, () => {}];
  expect(values.map(quote)).toEqual(['"a"', `"${"x".repeat(80)}…"`, "1", "null", "an object", "a function"]);
});

test("instanceof still tells a subclass of TidelogError from its parent", () => {
  class Mine extends TidelogError {}
  const errors = [new Mine("gap", ""), new TidelogError("gap", ""), new Error()];
  expect(errors.map((error) => error instanceof TidelogError)).toEqual([true, true, false]);
  expect(errors.map((error) => error instanceof Mine)).toEqual([true, false, false]);
});
