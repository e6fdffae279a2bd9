import { backoffDelay } from "../../../src/handlers/retry-policy.ts";
import type { State } from "./state.ts";

/** Short work that is due. Returns when it is next due, if ever. One that throws is run again later. */
export type Timer = (now: number) => number | undefined | Promise<number | undefined>;

type Queue = Record<string, number>;

/** The platform refuses a date in the far future. An alarm that comes early finds nothing due, and is set again. */
const FURTHEST_ALARM_MS = 365 * 86_400_000;

/** Shares the object's one alarm among named timers. */
export class Timers {
  readonly #storage: DurableObjectStorage;
  readonly #state: State;
  readonly #failures = new Map<string, number>();
  /** While the alarm runs: the queue as it will be afterwards. */
  #next: Queue | undefined;
  #unstored: Queue = {};

  constructor(storage: DurableObjectStorage, state: State) {
    this.#storage = storage;
    this.#state = state;
  }

  /** Has the timer `name` run at `due`, or sooner if it was already set for sooner. That case writes nothing. */
  set(name: string, due: number): void {
    if (this.#next) this.#next[name] = Math.min(this.#next[name] ?? due, due);
    const queue = this.#queue();
    if ((queue[name] ?? Infinity) > due) this.#save({ ...queue, [name]: due });
  }

  /**
   * As `set`, but it writes only the alarm. If the object has lost its memory by then, the alarm wakes it and no more, so
   * this is for a timer whose owner looks for work at each wake.
   */
  setUnstored(name: string, due: number): void {
    if ((this.#unstored[name] ?? Infinity) <= due) return;
    this.#unstored[name] = due;
    this.#arm();
  }

  /** The platform gives up on an alarm after six failures, so each wake checks that it is still set. */
  async rearm(): Promise<void> {
    if (this.#state.get("timers") && (await this.#storage.getAlarm()) === null) this.#arm();
  }

  /** Runs what is due. The stored queue keeps each entry until it has run, so a crash runs it again. */
  async run(timers: ReadonlyMap<string, Timer>, isCurrent: () => boolean): Promise<void> {
    const now = Date.now();
    const entries = Object.entries(this.#queue());
    const next: Queue = Object.fromEntries(entries.filter(([, due]) => due > now));
    const dueNames = new Set(
      [...entries, ...Object.entries(this.#unstored)].filter(([, due]) => due <= now).map(([name]) => name),
    );
    for (const name of dueNames) delete this.#unstored[name];
    this.#next = next;
    const runOne = async (name: string): Promise<void> => {
      let due: number | undefined;
      try {
        // A timer before this one may have deleted the topic.
        if (isCurrent()) due = await timers.get(name)?.(now);
        this.#failures.delete(name);
      } catch (error) {
        console.error(error);
        const failures = (this.#failures.get(name) ?? 0) + 1;
        this.#failures.set(name, failures);
        due = Date.now() + backoffDelay({ delay: "1s", maxDelay: "5m" }, failures);
      }
      if (due !== undefined) next[name] = Math.min(next[name] ?? due, due);
    };
    await Promise.all(Array.from(dueNames, runOne));
    this.#next = undefined;
    if (isCurrent()) this.#save(next);
  }

  #queue(): Queue {
    return this.#state.get<Queue>("timers") ?? {};
  }

  #save(queue: Queue): void {
    const isSame = JSON.stringify(queue) === JSON.stringify(this.#queue());
    if (!isSame) this.#state.set("timers", Object.keys(queue).length > 0 ? queue : undefined);
    this.#arm();
  }

  #arm(): void {
    const due = Math.min(...Object.values(this.#queue()), ...Object.values(this.#unstored));
    if (due === Infinity) return;
    // An alarm set to the present instant from inside `alarm()` has been reported to stall the chain.
    const now = Date.now();
    void this.#storage.setAlarm(Math.min(Math.max(Math.ceil(due), now + 1), now + FURTHEST_ALARM_MS));
  }
}
