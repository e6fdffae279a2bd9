import { messageOf, TidelogError } from "../../../src/protocol/errors.ts";

/** A slice can grow a thousandfold, and the platform inflates all that it is given, whether or not that is read. */
const SLICE_BYTES = 1024;

/** The content of gzipped bytes. It inflates little more than its reader takes. */
export async function* inflate(bytes: Uint8Array): AsyncGenerator<Uint8Array> {
  let at = 0;
  const slices = new ReadableStream<Uint8Array>({
    pull(controller) {
      if (at < bytes.length) controller.enqueue(bytes.slice(at, at + SLICE_BYTES));
      else controller.close();
      at += SLICE_BYTES;
    },
  });
  try {
    yield* slices.pipeThrough(new DecompressionStream("gzip"));
  } catch (cause) {
    throw new TidelogError("unsupported_media_type", `The body is not one whole gzip file: ${messageOf(cause)}`);
  }
}
