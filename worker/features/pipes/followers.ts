import type { Piece } from "../../../src/protocol/streams.ts";
import type { Scope } from "../../contract/index.ts";
import type { Wait } from "../../kernel/index.ts";
import { MAX_PUSHED_CHARS } from "./limits.ts";

/** Those who follow a topic's streams: its listening sockets, and the reads that are held. */
export class Followers {
  /** For each held read, the stream that it waits for. */
  readonly waits: Map<Wait, string> = new Map();
  readonly #sockets: Scope["sockets"];

  constructor(topic: Scope) {
    this.#sockets = topic.sockets;
  }

  /** Call it once the change is committed. */
  tell(piece: Piece): void {
    const whole = JSON.stringify(piece);
    const text = whole.length > MAX_PUSHED_CHARS ? JSON.stringify({ ...piece, data: undefined, more: true }) : whole;
    this.#sockets.broadcast({ pieces: [text] });
    for (const [wait, id] of this.waits) if (id === piece.id) wait.wake();
  }
}
