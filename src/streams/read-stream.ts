import type { Topic } from "../client/topic.ts";
import { checkSignal, scope } from "../client/waiting.ts";
import type { AnyTopic } from "../live/claim.ts";
import { type Duration, milliseconds } from "../protocol/duration.ts";
import { checkName } from "../protocol/names.ts";
import type { StreamStatus } from "../protocol/streams.ts";
import { streamFailed, streamReplaced } from "./errors.ts";
import { followStream } from "./follow.ts";
import { DEFAULT_WAIT_MS } from "./limits.ts";

export interface ReadStreamOptions {
  /** How long to wait for a stream that has not begun, before it throws `not_found`. The default is 30 s. */
  wait?: Duration;
  signal?: AbortSignal;
}

/** Each loop over it reads the stream from its start. */
export interface StreamReader<Chunk = string> extends AsyncIterable<Chunk> {
  /** As far as it has been read. After a loop that threw nothing, it tells `done` from `stopped`. */
  readonly status: StreamStatus | undefined;
}

/**
 * What a stream has so far, then what is added, until it ends. Text comes in chunks of any length, and parts one by one.
 * It throws `stream_failed` if the writer fails, and `stream_replaced` if what it has given is no longer the stream's.
 */
export function readStream<Chunk = string>(
  topic: AnyTopic,
  id: string,
  options: ReadStreamOptions = {},
): StreamReader<Chunk> {
  checkName(id, "A stream's id");
  const waitMs = milliseconds(options.wait ?? DEFAULT_WAIT_MS, "wait");
  const { context } = topic as Topic<object>;
  let status: StreamStatus | undefined;
  return {
    get status() {
      return status;
    },
    async *[Symbol.asyncIterator]() {
      const run = scope(options.signal, context.session.signal);
      let given: string | undefined;
      try {
        for await (const { attempt, data = [], ...piece } of followStream(context, id, waitMs, run.signal)) {
          if ((given ?? attempt) !== attempt) throw streamReplaced(id);
          for (const chunk of typeof data === "string" ? [data] : data) {
            checkSignal(run.signal);
            given = attempt;
            status = "open";
            yield chunk as Chunk;
          }
          status = piece.more ? "open" : piece.status;
        }
        if (status === "failed") throw streamFailed(id);
      } finally {
        run.abort();
      }
    },
  };
}
