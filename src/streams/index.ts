export type { StreamStatus } from "../protocol/streams.ts";
export { type Piped, type PipeOptions, pipe, stopStream } from "./pipe.ts";
export { type ReadStreamOptions, readStream, type StreamReader } from "./read-stream.ts";
export type { StreamSource } from "./source.ts";
