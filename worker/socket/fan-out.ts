import { MAX_JOINED_CHARS } from "../../src/protocol/limits.ts";
import { withSlot } from "../../src/protocol/offset.ts";
import type { Claims } from "../live/claims.ts";
import { addPage, type LivePage, type News, pageFrame, tailFrame } from "./news.ts";
import { Pacer } from "./pacer.ts";
import type { Peer } from "./peer.ts";

/** Passes news to the sockets of one object. Each frame is built once, and only if someone wants it. */
export class FanOut {
  readonly #peers: () => Iterable<Peer>;
  readonly #claims: Claims;
  readonly #pagePacer = new Pacer(() => this.#sendPages());
  readonly #signalPacer = new Pacer(() => this.#sendSignals());
  #pages: LivePage[] = [];
  #pageChars = 0;
  #signals: string[] = [];
  #signalChars = 0;

  constructor(peers: () => Iterable<Peer>, claims: Claims) {
    this.#peers = peers;
    this.#claims = claims;
  }

  deliver({ pages, tail, signals, presence, direct }: News): void {
    if (pages) this.#addPages(pages);
    if (tail) {
      this.#pagePacer.now();
      const frame = tailFrame(tail);
      for (const peer of this.#peers()) if (peer.listening) peer.offer(frame);
    }
    if (signals) this.#addSignals(signals);
    if (presence)
      for (const peer of this.#claims.holders("presence.watch")) for (const each of presence) peer.hint(each);
    if (direct) for (const [claim, frame] of direct) this.#claims.holderOf(claim)?.send(frame);
  }

  #addPages(pages: LivePage[]): void {
    for (const page of pages) {
      addPage(this.#pages, page);
      this.#pageChars += page.text.length;
    }
    if (this.#pageChars < MAX_JOINED_CHARS) this.#pagePacer.soon();
    else this.#pagePacer.now();
  }

  #sendPages(): number {
    let frames = 0;
    this.#pageChars = 0;
    for (const page of this.#pages.splice(0)) {
      let whole: string | undefined;
      let tail: string | undefined;
      for (const peer of this.#peers()) {
        if (peer.listening === "pages") {
          whole ??= pageFrame(page);
          peer.offer(whole);
        } else if (peer.listening) {
          tail ??= tailFrame({ tail: withSlot("", page.next, page.partition, page.partitions) });
          peer.offer(tail);
        } else continue;
        frames++;
      }
    }
    return frames;
  }

  #addSignals(signals: string[]): void {
    for (const signal of signals) {
      if (this.#signalChars > 0 && this.#signalChars + signal.length > MAX_JOINED_CHARS) break;
      this.#signals.push(signal);
      this.#signalChars += signal.length;
    }
    this.#signalPacer.soon();
  }

  #sendSignals(): number {
    const frame = `{"op":"signals","events":[${this.#signals.splice(0).join(",")}]}`;
    this.#signalChars = 0;
    const listeners = this.#claims.holders("signals.listen");
    for (const peer of listeners) peer.hint(frame);
    return listeners.size;
  }
}
