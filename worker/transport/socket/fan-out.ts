import { MAX_JOINED_CHARS } from "../../../src/protocol/limits.ts";
import { withSlot } from "../../../src/protocol/offset.ts";
import type { Claims } from "../claims.ts";
import type { Connection } from "../connection.ts";
import { addPage, type LivePage, pageFrame, tailFrame, type Updates, withPieces } from "../updates.ts";
import { Throttle } from "./throttle.ts";

/** Passes updates to the sockets of one object. Each frame is built once, and only if someone wants it. */
export class FanOut {
  readonly #connections: () => Iterable<Connection>;
  readonly #claims: Claims;
  readonly #pageThrottle = new Throttle(() => this.#sendPages());
  readonly #signalThrottle = new Throttle(() => this.#sendSignals());
  readonly #pieceThrottle = new Throttle(() => this.#sendPieces());
  #pieces: string[] = [];
  #pages: LivePage[] = [];
  #pageChars = 0;
  #signals: string[] = [];
  #signalChars = 0;

  constructor(connections: () => Iterable<Connection>, claims: Claims) {
    this.#connections = connections;
    this.#claims = claims;
  }

  deliver({ pages, tail, signals, pieces, presence, direct }: Updates): void {
    if (pages) this.#addPages(pages);
    if (tail) {
      this.#pageThrottle.now();
      const frame = tailFrame(tail);
      for (const connection of this.#connections()) if (connection.listening) connection.offer(frame);
    }
    if (signals) this.#addSignals(signals);
    if (pieces) {
      this.#pieces = withPieces(this.#pieces, pieces);
      this.#pieceThrottle.soon();
    }
    if (presence)
      for (const connection of this.#claims.holders("presence.watch"))
        for (const each of presence) connection.hint(each);
    if (direct) for (const [claim, frame] of direct) this.#claims.holderOf(claim)?.send(frame);
  }

  #addPages(pages: LivePage[]): void {
    for (const page of pages) {
      addPage(this.#pages, page);
      this.#pageChars += page.text.length;
    }
    if (this.#pageChars < MAX_JOINED_CHARS) this.#pageThrottle.soon();
    else this.#pageThrottle.now();
  }

  #sendPages(): number {
    let frames = 0;
    this.#pageChars = 0;
    for (const page of this.#pages.splice(0)) {
      let whole: string | undefined;
      let tail: string | undefined;
      for (const connection of this.#connections()) {
        if (connection.listening === "bytes" || (connection.listening === "pages" && !page.isBytes)) {
          whole ??= pageFrame(page);
          connection.offer(whole);
        } else if (connection.listening) {
          tail ??= tailFrame({ tail: withSlot("", page.next, page.partition, page.partitions) });
          connection.offer(tail);
        } else continue;
        frames++;
      }
    }
    return frames;
  }

  #sendPieces(): number {
    const frame = `{"op":"pieces","pieces":[${this.#pieces.splice(0).join(",")}]}`;
    const listeners = [...this.#connections()].filter(({ listening }) => listening === "pages");
    for (const connection of listeners) connection.hint(frame);
    return listeners.length;
  }

  #addSignals(signals: string[]): void {
    for (const signal of signals) {
      if (this.#signalChars > 0 && this.#signalChars + signal.length > MAX_JOINED_CHARS) break;
      this.#signals.push(signal);
      this.#signalChars += signal.length;
    }
    this.#signalThrottle.soon();
  }

  #sendSignals(): number {
    const frame = `{"op":"signals","events":[${this.#signals.splice(0).join(",")}]}`;
    this.#signalChars = 0;
    const listeners = this.#claims.holders("signals.listen");
    for (const connection of listeners) connection.hint(frame);
    return listeners.size;
  }
}
