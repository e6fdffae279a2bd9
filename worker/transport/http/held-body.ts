import { sleep } from "../../../src/handlers/sleep.ts";
import { STALLED_READER_MS } from "../../../src/protocol/limits.ts";
import type { Wait } from "../../kernel/index.ts";
import type { RouteRequest } from "../endpoint.ts";

/** Whether the reader takes a part before the wait is over, or soon after. */
async function isTaken(written: Promise<void>, wait: Wait): Promise<boolean> {
  const settled = new AbortController();
  const outcome = written.then(
    () => true,
    () => false,
  );
  void outcome.then(() => {
    settled.abort();
    wait.wake();
  });
  while (!settled.signal.aborted && !wait.isOver) await wait.next();
  await sleep(STALLED_READER_MS, settled.signal);
  return settled.signal.aborted && outcome;
}

/**
 * A response's body, which asks for each of `parts` when the reader has taken the last. It is broken off, so that the
 * reader cannot take it for whole, if `parts` throws or if the reader is still stalled when `wait` is over.
 */
export function heldBody(parts: AsyncIterable<Uint8Array>, wait: Wait, request: RouteRequest): ReadableStream {
  const { readable, writable } = new IdentityTransformStream();
  const writer = writable.getWriter();
  const pump = async (): Promise<void> => {
    for await (const part of parts) {
      if (!(await isTaken(writer.write(part), wait))) throw new Error("The reader has stalled or gone");
    }
    void writer.close().catch(() => {});
  };
  const pumped = pump().catch((reason: unknown) => void writer.abort(reason).catch(() => {}));
  if (request.canOutlast) request.waitUntil(pumped);
  return readable;
}
