import type { Caller } from "../../kernel/index.ts";
import { MEASURE_BY_BYTES, RELOAD_BYTES_PER_SECOND } from "./limits.ts";
import { type Size, weightOf } from "./size.ts";

/** Bounds the work that costs as much as the state is large. Only those who have caused some of it have to wait. */
export class Allowance {
  #second = 0;
  #bytes = 0;
  readonly #spenders = new Set<string>();

  /** `newBytes` are the events that would be folded again. */
  spend({ subject }: Caller, state: Size & { newBytes: number }): void {
    this.#renew();
    this.#bytes += Math.min(weightOf(state), MEASURE_BY_BYTES) + state.newBytes;
    this.#spenders.add(subject);
  }

  isSpentFor({ subject }: Caller): boolean {
    this.#renew();
    return this.#bytes > RELOAD_BYTES_PER_SECOND && this.#spenders.has(subject);
  }

  #renew(): void {
    const second = Math.floor(Date.now() / 1000);
    if (second === this.#second) return;
    [this.#second, this.#bytes] = [second, 0];
    this.#spenders.clear();
  }
}
