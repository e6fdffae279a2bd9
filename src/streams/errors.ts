import { quote, TidelogError } from "../protocol/errors.ts";

export function streamReplaced(id: string): TidelogError {
  return new TidelogError("stream_replaced", `Another writer has begun the stream ${quote(id)} anew`);
}

export function streamFailed(id: string): TidelogError {
  return new TidelogError("stream_failed", `The writer of the stream ${quote(id)} failed, or was silent for too long`);
}
