import { ignore } from "../../../client/waiting.ts";
import type { BridgeSink } from "../contract.ts";
import { MAX_OPEN_SINKS } from "../limits.ts";

export type RelaySink = Pick<BridgeSink, "send" | "close">;

/** A relay's sink for each topic. A sink may hold a connection, so it is made once and closed when it is let go. */
export class Sinks {
  readonly #make: (topic: string) => RelaySink;
  /** The one that was used longest ago comes first. */
  readonly #open = new Map<string, RelaySink>();

  constructor(make: (topic: string) => RelaySink) {
    this.#make = make;
  }

  get(topic: string): RelaySink {
    const sink = this.#open.get(topic) ?? this.#make(topic);
    this.#open.delete(topic);
    this.#open.set(topic, sink);
    return sink;
  }

  /** Lets go of all but the `keep` that were used last. No send may be under way. */
  async trim(keep: number = MAX_OPEN_SINKS): Promise<void> {
    const spare = [...this.#open].slice(0, Math.max(0, this.#open.size - keep));
    for (const [topic] of spare) this.#open.delete(topic);
    const closing = new Set(spare.map(([, sink]) => sink));
    // Several topics may share one.
    for (const sink of this.#open.values()) closing.delete(sink);
    for (const sink of closing) await sink.close?.().catch(ignore);
  }
}
