import { MAX_WAITING_EVENTS } from "../handlers/limits.ts";
import { LinkedQueue, type Place } from "../handlers/linked-queue.ts";
import { checkChoice, checkCount } from "../handlers/options.ts";
import { TidelogError } from "../protocol/errors.ts";
import { DEFAULT_BUFFER_EVENTS } from "./limits.ts";

export interface BufferOptions {
  /** How many events are held. The default is 1,024. */
  capacity?: number;
  /**
   * What happens to one more. `"wait"` (the default) holds the sender back; if senders go on regardless, 10,000 more
   * events are held, and then it acts as `"throw"`, which fails with `buffer_full`.
   */
  overflow?: "wait" | "drop-oldest" | "drop-newest" | "throw";
}

/** A bounded line. The items of senders who wait are in it too, past `capacity`, so the order is simply kept. */
export class BoundedBuffer<Item> {
  readonly #items = new LinkedQueue<Item>();
  readonly #senders = new LinkedQueue<(kept: boolean) => void>();
  readonly #capacity: number;
  readonly #overflow: BufferOptions["overflow"];
  readonly #dropped: (item: Item) => void;

  constructor({ capacity = DEFAULT_BUFFER_EVENTS, overflow = "wait" }: BufferOptions, dropped: (item: Item) => void) {
    this.#capacity = checkCount(capacity, "capacity");
    this.#overflow = checkChoice(overflow, ["wait", "drop-oldest", "drop-newest", "throw"], "overflow");
    this.#dropped = dropped;
  }

  get size(): number {
    return this.#items.size;
  }

  /** Gives the item's place, or nothing if it was dropped. Follow it with `room()`. */
  add(item: Item): Place<Item> | undefined {
    if (this.size >= this.#capacity) {
      if (this.#overflow === "drop-newest") return void this.#dropped(item);
      if (this.#overflow === "drop-oldest") this.#dropped(this.#items.shift() as Item);
      else if (this.#overflow === "throw" || this.#senders.size >= MAX_WAITING_EVENTS) {
        const advice = "handle them faster, await the sender, or set capacity or overflow";
        throw new TidelogError("buffer_full", `${this.size} events are waiting: ${advice}`);
      }
    }
    return this.#items.push(item);
  }

  /** What the latest sender must wait for, if anything. It gives `false` if the buffer is cleared first. */
  room(): Promise<boolean> | undefined {
    return this.size > this.#capacity ? new Promise((resolve) => this.#senders.push(resolve)) : undefined;
  }

  /** Takes out the item at `place`, or the oldest. The buffer must not be empty. */
  take(place = this.#items.first as Place<Item>): Item {
    this.#items.remove(place);
    this.#senders.shift()?.(true);
    return place.item;
  }

  clear(): void {
    while (this.#items.size) this.#items.shift();
    while (this.#senders.size) this.#senders.shift()?.(false);
  }
}
