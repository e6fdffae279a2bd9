import { sleep } from "../../../src/handlers/sleep.ts";
import { MAX_BODY_BYTES } from "../../../src/protocol/limits.ts";

const DRAIN_BYTES = 8 * MAX_BODY_BYTES;
const DRAIN_MS = 3000;

async function discard(body: ReadableStream<Uint8Array>): Promise<void> {
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > DRAIN_BYTES) return;
  }
}

/**
 * Sends a refusal at once, but ends it only when the rest of the request's body has been thrown away, within bounds.
 * Ending it sooner resets the connection, and a client that is still writing then never reads why it was refused.
 */
export function drainBody({ body }: Request, refusal: Response): Response {
  if (!body || body.locked || !refusal.body) return refusal;
  const ended = new AbortController();
  const end = (): void => ended.abort();
  discard(body).then(end, end);
  const held = new TransformStream({ flush: () => sleep(DRAIN_MS, ended.signal) });
  return new Response(refusal.body.pipeThrough(held), refusal);
}
