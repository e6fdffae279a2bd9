import { Wait } from "../../kernel/index.ts";
import type { TopicRef } from "../endpoint.ts";

/**
 * Wakes `wait` each time that a topic changes, and returns what stops that. An open response would keep the object
 * awake and billed; the Worker holds a socket to it instead, which lets it hibernate.
 */
export async function watch(topic: TopicRef, wait: Wait): Promise<() => void> {
  const socket = (await topic.socket()).webSocket as WebSocket;
  socket.addEventListener("close", () => wait.end());
  socket.addEventListener("error", () => wait.end());
  socket.addEventListener("message", ({ data }) => {
    const frame = JSON.parse(data as string);
    if (frame.op === "probe") socket.send(JSON.stringify({ op: "credit", nonce: frame.nonce }));
    else if (frame.error) wait.end();
    // The reply counts as a change, since the topic may have moved between the caller's read and the `listen`.
    else if (frame.op === "tail" || frame.op === "reply") wait.wake();
  });
  socket.accept();
  socket.send('{"op":"listen","ref":1,"tails":true}');
  return () => socket.readyState === WebSocket.OPEN && socket.close(1000);
}

/** Reads until there is news or the wait is over, and returns the last read. `read` is given the one before. */
export async function longPoll<T>(
  topic: TopicRef,
  waitMs: number,
  read: (before?: T) => Promise<T>,
  isNews: (result: T) => boolean,
): Promise<T> {
  const wait = new Wait(topic.caller, waitMs);
  let result = await read();
  if (wait.isOver || isNews(result)) return result;
  const stop = await watch(topic, wait);
  try {
    while (!isNews(result)) {
      await wait.next();
      if (wait.isOver) break;
      result = await read(result);
    }
    return result;
  } finally {
    stop();
  }
}
