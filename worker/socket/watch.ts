import { sleep } from "../../src/handlers/sleep.ts";
import type { TopicRef } from "../topic/ref.ts";

/**
 * Waits in the Worker for a topic to change. An open response would keep the object awake and billed; this holds a
 * socket to it instead, which lets it hibernate.
 */
export class Watch {
  readonly #socket: WebSocket;
  /** Aborted by a change that has not been waited for yet. */
  #change = new AbortController();
  #isOver = false;

  private constructor(socket: WebSocket) {
    this.#socket = socket;
    const end = (): void => {
      this.#isOver = true;
      this.#change.abort();
    };
    socket.addEventListener("close", end);
    socket.addEventListener("error", end);
    socket.addEventListener("message", ({ data }) => {
      const frame = JSON.parse(data as string);
      if (frame.op === "probe") socket.send(JSON.stringify({ op: "credit", nonce: frame.nonce }));
      else if (frame.error) end();
      // The reply counts as a change, since the topic may have moved between the caller's read and the `listen`.
      else if (frame.op === "tail" || frame.op === "reply") this.#change.abort();
    });
    socket.accept();
    socket.send('{"op":"listen","ref":1,"tails":true}');
  }

  static async open(topic: TopicRef): Promise<Watch> {
    return new Watch((await topic.socket()).webSocket as WebSocket);
  }

  /** Whether the topic may have changed, waiting until `deadline`. False too once the token or the socket has ended. */
  async changed(deadline: number): Promise<boolean> {
    await sleep(deadline - Date.now(), this.#change.signal);
    if (this.#isOver || !this.#change.signal.aborted || Date.now() >= deadline) return false;
    this.#change = new AbortController();
    return true;
  }

  close(): void {
    if (!this.#isOver) this.#socket.close(1000);
    this.#isOver = true;
    this.#change.abort();
  }
}

/** Reads until there is news or the time is up, and returns the last read. `read` is given the one before. */
export async function longPoll<T>(
  topic: TopicRef,
  waitMs: number,
  read: (before?: T) => Promise<T>,
  isNews: (result: T) => boolean,
): Promise<T> {
  const deadline = Date.now() + waitMs;
  let result = await read();
  if (waitMs === 0 || isNews(result)) return result;
  const watch = await Watch.open(topic);
  try {
    while (!isNews(result) && (await watch.changed(deadline))) result = await read(result);
    return result;
  } finally {
    watch.close();
  }
}
