import { expect } from "vitest";
import { pipe, readStream } from "../../src/index.ts";

/** A `pipe` whose source the test feeds. `result` is what it resolved or rejected with. */
export function write(topic, id, options = {}) {
  const writer = {};
  const source = new ReadableStream({
    start: (controller) =>
      Object.assign(writer, {
        add: (...chunks) => chunks.forEach((chunk) => void controller.enqueue(chunk)),
        end: () => controller.close(),
        fail: (error) => controller.error(error),
      }),
    cancel: () => void Object.assign(writer, { isCancelled: true }),
  });
  writer.result = pipe(topic, source, { id, ...options }).catch((error) => error);
  return writer;
}

/** A reader of text. `end` is its status, or the code that it threw. */
export function read(topic, id, options = {}) {
  const chunks = [];
  const stream = readStream(topic, id, options);
  const end = (async () => {
    for await (const chunk of stream) chunks.push(chunk);
    return stream.status;
  })().catch((error) => error.code);
  return {
    chunks,
    end,
    has: (text) => expect.poll(() => chunks.join(""), { timeout: 4000 }).toBe(text),
    whole: async () => [await end, chunks.join("")],
  };
}
