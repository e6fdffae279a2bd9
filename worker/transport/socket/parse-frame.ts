import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { RequestFrame } from "../../../src/protocol/frames.ts";
import { checkDepth, exceedsBytes, isRecord } from "../../../src/protocol/json.ts";
import { MAX_FRAME_BYTES, MAX_FRAME_EVENTS, MAX_NAME_CHARS } from "../../../src/protocol/limits.ts";
import { type CallContext, demandRight } from "../../kernel/index.ts";
import type { Endpoint, Frames } from "../endpoint.ts";

/** The frames that are about the socket itself. They need no right, and mean nothing over HTTP. */
export const SOCKET_OPS = ["auth", "credit", "unlisten", "release"];

function malformed(why: string): TidelogError {
  return new TidelogError("invalid_frame", `A frame ${why}`);
}

function tooLarge(): TidelogError {
  return new TidelogError(
    "too_large",
    `A frame may have ${MAX_FRAME_BYTES / 1024} KiB and ${MAX_FRAME_EVENTS} events at most`,
  );
}

/** A frame's first line. It is read first, so that a fault in the rest can be answered by `ref`. */
export function parseHeader(text: unknown): RequestFrame {
  if (typeof text !== "string") throw malformed("must be text, not binary");
  const end = text.indexOf("\n");
  const line = end < 0 ? text : text.slice(0, end);
  if (line.length > MAX_FRAME_BYTES) throw tooLarge();
  let header: unknown;
  try {
    header = JSON.parse(line);
  } catch {
    throw malformed(`must start with a line of JSON, not ${quote(line)}`);
  }
  if (!isRecord(header) || typeof header.op !== "string") throw malformed('must be an object with an "op"');
  checkDepth(header, "A frame");
  const { ref } = header;
  if (ref !== undefined && typeof ref !== "number" && !(typeof ref === "string" && ref.length <= MAX_NAME_CHARS)) {
    throw malformed(`has a "ref" that is a number, or a string of up to ${MAX_NAME_CHARS} characters`);
  }
  return header as RequestFrame;
}

/** The lines after the first. */
export function parseLines(text: string): string[] {
  if (exceedsBytes(text, MAX_FRAME_BYTES)) throw tooLarge();
  const lines = text.split("\n", MAX_FRAME_EVENTS + 3).slice(1);
  if (lines.at(-1) === "") lines.pop();
  if (lines.length > MAX_FRAME_EVENTS) throw tooLarge();
  return lines;
}

/** The operation that a frame names, if its caller may use it, and the frame as its input. */
export function parseFrame(
  frames: Frames,
  { op, ref, ...given }: RequestFrame,
  topic: string,
  { caller, lines }: CallContext,
): [endpoint: Endpoint<unknown, unknown>, input: unknown] {
  const endpoint = frames.get(op);
  if (!endpoint) throw malformed(`with the op ${quote(op)} is not known to this server`);
  if (endpoint.right !== "internal") demandRight(caller, endpoint.right, topic);
  return [endpoint, endpoint.parse?.(given, lines)];
}

export function needsSocket(op: string): never {
  throw new TidelogError("not_enabled", `${op} needs a WebSocket, and this came over plain HTTP`);
}
