import { ignore } from "../client/waiting.ts";
import { isThenable } from "../events/propagation.ts";
import { isPatch } from "../protocol/changes.ts";
import type { Defined } from "./definition.ts";
import { patched, type Written } from "./values.ts";

/** One collection's rows in their order, and what it takes to lift the unconfirmed changes off them. */
class Shown {
  readonly rows = new Map<string, unknown>();
  /** The keys that a change has given a value, each with whether that put it at the end. */
  readonly covered = new Map<string, boolean>();
  /** Confirmed rows that a change has deleted. A map cannot put them back in their places. */
  displaced = new Set<string>();
}

function isReset({ headers }: Written): boolean {
  return "control" in headers && !("operation" in headers) && headers.control === "reset";
}

/**
 * The confirmed rows with changes laid over them. Its work follows the number of changes, and not of rows, except when
 * a delete is undone or a reset is on its way.
 */
export class ShownRows {
  readonly #shown: ReadonlyMap<string, Shown>;
  readonly #byType: ReadonlyMap<string, Defined>;
  readonly #confirmed: (type: string) => ReadonlyMap<string, unknown>;
  #hasReset = false;

  constructor(byType: ReadonlyMap<string, Defined>, confirmed: (type: string) => ReadonlyMap<string, unknown>) {
    this.#shown = new Map([...byType.keys()].map((type) => [type, new Shown()]));
    this.#byType = byType;
    this.#confirmed = confirmed;
  }

  /** Always the same map for a type. */
  of(type: string): ReadonlyMap<string, unknown> | undefined {
    return this.#shown.get(type)?.rows;
  }

  /** Lays changes over those that are there. */
  lay(messages: readonly Written[]): void {
    for (const message of messages) {
      if (isReset(message)) {
        this.#hasReset = true;
        for (const { rows } of this.#shown.values()) rows.clear();
      }
      if (!("operation" in message.headers && "key" in message)) continue;
      const { type, key } = message;
      const shown = this.#shown.get(type);
      if (!shown) continue;
      const { rows, covered, displaced } = shown;
      if (message.headers.operation === "delete") {
        rows.delete(key);
        if (this.#confirmed(type).has(key)) displaced.add(key);
        continue;
      }
      covered.set(key, covered.get(key) || !rows.has(key));
      if (!isPatch(message)) rows.set(key, message.value);
      else if (rows.has(key)) {
        // No value is shown that its schema has not given. Then the patch shows when the log has it.
        try {
          const value = patched(this.#byType.get(type) as Defined, rows.get(key), message);
          if (isThenable(value)) value.then(undefined, ignore);
          else rows.set(key, value);
        } catch {}
      }
    }
  }

  /** The confirmed rows have taken `arrived`, and `unconfirmed` are all the changes that now lie over them. */
  rebase(arrived: readonly Written[], unconfirmed: readonly Written[]): void {
    if (this.#hasReset || arrived.some(isReset)) {
      this.refill(unconfirmed);
      return;
    }
    for (const [type, { rows, covered }] of this.#shown) {
      for (const [key, isAtEnd] of covered) {
        if (isAtEnd || !rows.has(key)) rows.delete(key);
        else rows.set(key, this.#confirmed(type).get(key));
      }
      covered.clear();
    }
    for (const message of arrived) {
      if (!("operation" in message.headers && "key" in message)) continue;
      const shown = this.#shown.get(message.type);
      if (message.headers.operation !== "delete") shown?.rows.set(message.key, message.value);
      else for (const keys of [shown?.rows, shown?.displaced]) keys?.delete(message.key);
    }
    const before = [...this.#shown.values()].map((shown) => [shown, shown.displaced] as const);
    for (const [shown] of before) shown.displaced = new Set();
    this.lay(unconfirmed);
    if (before.some(([shown, keys]) => [...keys].some((key) => !shown.displaced.has(key)))) this.refill(unconfirmed);
  }

  /** Starts again from the confirmed rows. */
  refill(unconfirmed: readonly Written[]): void {
    this.#hasReset = false;
    for (const [type, { rows, covered, displaced }] of this.#shown) {
      for (const held of [rows, covered, displaced]) held.clear();
      for (const [key, value] of this.#confirmed(type)) rows.set(key, value);
    }
    this.lay(unconfirmed);
  }
}
