import { PROBE } from "../../../src/protocol/channels.ts";
import { MULTIPLEX_WINDOW_CHARS } from "../../../src/protocol/limits.ts";
import { randomId } from "../../../src/protocol/names.ts";

const PROBE_EVERY_CHARS = MULTIPLEX_WINDOW_CHARS / 4;

interface Queue {
  messages: string[];
  chars: number;
}

/**
 * Sends the messages of many channels on one socket. What has been handed to the platform cannot be overtaken, so only
 * a window of it is. The rest waits here, where the channels take turns.
 */
export class FairSender {
  readonly #send: (message: string) => void;
  /** In the order of their next turns. None is empty. */
  readonly #queues = new Map<number, Queue>();
  /** The unanswered probes, each with the characters that were sent before it. */
  readonly #probes = new Map<string, number>();
  #waiting = 0;
  #sent = 0;
  #probed = 0;
  #confirmed = 0;

  constructor(send: (message: string) => void) {
    this.#send = send;
  }

  /** The characters that wait. */
  get waiting(): number {
    return this.#waiting;
  }

  /** The channel for which most is waiting. Something must be. */
  get busiest(): number {
    return [...this.#queues].reduce((most, each) => (each[1].chars > most[1].chars ? each : most))[0];
  }

  push(channel: number, message: string): void {
    const queue = this.#queues.get(channel) ?? { messages: [], chars: 0 };
    this.#queues.set(channel, queue);
    queue.messages.push(message);
    queue.chars += message.length;
    this.#waiting += message.length;
    this.#flush();
  }

  /** Forgets what waits for a channel. */
  drop(channel: number): void {
    this.#waiting -= this.#queues.get(channel)?.chars ?? 0;
    this.#queues.delete(channel);
  }

  /** Takes a probe that has come back. */
  confirm(probe: string): void {
    this.#confirmed = Math.max(this.#confirmed, this.#probes.get(probe) ?? 0);
    for (const [each, at] of this.#probes) if (at <= this.#confirmed) this.#probes.delete(each);
    this.#flush();
  }

  #flush(): void {
    // A queue that is set again goes to the end of the map, where this loop meets it once more.
    for (const [channel, queue] of this.#queues) {
      if (this.#sent - this.#confirmed >= MULTIPLEX_WINDOW_CHARS) return;
      const message = queue.messages.shift() as string;
      this.#queues.delete(channel);
      if (queue.messages.length > 0) this.#queues.set(channel, queue);
      queue.chars -= message.length;
      this.#waiting -= message.length;
      this.#sent += message.length;
      this.#send(message);
      this.#probeIfDue();
    }
  }

  #probeIfDue(): void {
    if (this.#sent - this.#probed < PROBE_EVERY_CHARS) return;
    const probe = `0${PROBE}${randomId()}`;
    this.#probed = this.#sent;
    this.#probes.set(probe, this.#sent);
    this.#send(probe);
  }
}
