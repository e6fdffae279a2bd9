// Streams of text or of JSON parts, as `docs/streams.md` describes them.
import type { CloudEvent } from "./envelope.ts";

/** The type of every event that a stream leaves in the log. */
export const STREAM_TYPE = "tidelog.stream";

/** The JSON of one write, and of what one event holds. */
export const MAX_PIECE_BYTES = 262_144;
export const MIN_STREAM_TIMEOUT_MS = 1000;
export const MAX_STREAM_TIMEOUT_MS = 600_000;

/** A stream that has `failed` can be written anew. One that is `done` or `stopped` is final. */
export type StreamStatus = "open" | "done" | "stopped" | "failed";
export type StreamEnd = Exclude<StreamStatus, "open">;

/** Text or parts. A place in either is counted as `length` counts. */
export type StreamContent = string | unknown[];

export interface StreamEvent extends CloudEvent<StreamContent> {
  streamid: string;
  streamattempt: string;
  streamstatus: StreamStatus;
  /** Where `data` begins in the stream. */
  streamfrom: number;
}

/** Where a stream stands. Both members are absent if the topic has no such stream. */
export interface StreamState {
  attempt?: string;
  status?: StreamStatus;
}

/** A stretch of a stream: the answer to `pipe.read`, and what a `pieces` frame lists. */
export interface Piece extends StreamState {
  id: string;
  from: number;
  data?: StreamContent;
  /** The topic has more than this: read on before you go by `status`. */
  more?: true;
}

/** A stream's events share this key, which keeps them in one partition and has them erased together. */
export function streamKey(id: string): string {
  return `${STREAM_TYPE}/${id}`;
}

/** An import may bring any event of this type, so the attributes are checked too. */
export function isStreamEvent(event: CloudEvent | undefined): event is StreamEvent {
  return (
    event?.type === STREAM_TYPE &&
    typeof event.streamid === "string" &&
    event.partitionkey === streamKey(event.streamid) &&
    typeof event.streamattempt === "string" &&
    typeof event.streamfrom === "number" &&
    (event.data === undefined || typeof event.data === "string" || Array.isArray(event.data))
  );
}
