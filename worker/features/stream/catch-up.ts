// A catch-up read of more than one page, as one response. Some clients make only one request, and take that for all.
import { CATCH_UP_MS } from "../../../src/protocol/limits.ts";
import { positionOf } from "../../../src/protocol/offset.ts";
import { SEPARATOR, Wait } from "../../kernel/index.ts";
import { heldBody, type TopicRequest } from "../../transport/index.ts";
import type { Chunk, ReadInput } from "./calls.ts";

/** The body from `first` to `upTo`. The Worker holds one page of it at a time. */
export function catchUpBody(
  request: TopicRequest,
  first: Chunk,
  upTo: number,
  read: (input: ReadInput) => Promise<Chunk>,
): ReadableStream {
  const mark = (text: string): Uint8Array[] => (first.isJson ? [new TextEncoder().encode(text)] : []);
  // All of it was in the log while the token was good, so like a single page it may arrive later. A revocation stops it.
  const wait = new Wait({ ...request.topic.caller, expiresAt: undefined }, CATCH_UP_MS);
  async function* parts(): AsyncGenerator<Uint8Array> {
    yield* mark("[");
    let isEmpty = true;
    for (let chunk = first; ; chunk = await read({ after: chunk.next, upTo })) {
      if (chunk.body.length > 0) {
        if (!isEmpty) yield* mark(SEPARATOR);
        yield chunk.body;
        isEmpty = false;
      }
      if (positionOf(chunk.next) >= upTo) break;
    }
    yield* mark("]");
  }
  return heldBody(parts(), wait, request);
}
