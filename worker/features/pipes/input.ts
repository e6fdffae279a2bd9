import { TidelogError } from "../../../src/protocol/errors.ts";
import { checkDepth, exceedsBytes, isRecord, parseJson } from "../../../src/protocol/json.ts";
import { checkName } from "../../../src/protocol/names.ts";
import {
  MAX_PIECE_BYTES,
  MAX_STREAM_TIMEOUT_MS,
  MIN_STREAM_TIMEOUT_MS,
  STREAM_TYPE,
  type StreamContent,
  streamKey,
} from "../../../src/protocol/streams.ts";
import { type Given, invalid, type Message, Stamper, wholeNumber } from "../../kernel/index.ts";
import { MAX_HEADER_BYTES } from "./limits.ts";

export interface Named {
  id: string;
  key: string;
}

/** Its first line is a piece or `null`. A second line opens the stream, and has the attributes of its events. */
export interface StreamWrite extends Named {
  attempt: string;
  from: number;
  timeout: number;
  end: "done" | "failed" | undefined;
}

export function parseNamed(given: Given): Named {
  const id = checkName(given.id, "A stream's id");
  return { id, key: streamKey(id) };
}

export function parseWrite(given: Given): StreamWrite {
  const { attempt, end } = given;
  if (typeof attempt !== "string" || !/^[\w-]{1,64}$/.test(attempt)) {
    throw invalid("attempt", '1 to 64 letters, digits, "_" and "-"', attempt);
  }
  if (end !== undefined && end !== "done" && end !== "failed") throw invalid("end", '"done" or "failed"', end);
  const from = wholeNumber(given.from, "from") ?? 0;
  const timeout = wholeNumber(given.timeout ?? "", "timeout", MIN_STREAM_TIMEOUT_MS, MAX_STREAM_TIMEOUT_MS) as number;
  return { ...parseNamed(given), attempt, from, timeout, end };
}

function checkPieceSize(json: string): void {
  if (!exceedsBytes(json, MAX_PIECE_BYTES)) return;
  throw new TidelogError("too_large", `A piece of a stream may be ${MAX_PIECE_BYTES / 1024} KiB at most`);
}

export function parseContent(line = "null"): StreamContent | undefined {
  checkPieceSize(line);
  const content = parseJson(line, "A piece") ?? "";
  if (typeof content !== "string" && !Array.isArray(content)) throw invalid("A piece", "text or a list", content);
  checkDepth(content, "A piece", 0);
  // It is stored as JavaScript writes it, which takes 21 digits for 1e20.
  checkPieceSize(JSON.stringify(content));
  return content.length > 0 ? content : undefined;
}

/** The event that opens a stream. Of `line` it takes what describes the stream, and no content or instruction. */
export function openingEvent(topic: string, subject: string, { id, key, attempt }: StreamWrite, line: string): Message {
  if (exceedsBytes(line, MAX_HEADER_BYTES)) {
    throw new TidelogError("too_large", `A stream's attributes may be ${MAX_HEADER_BYTES / 1024} KiB at most`);
  }
  const given = parseJson(line, "A stream's attributes");
  if (!isRecord(given)) throw invalid("A stream's attributes", "an object", given);
  const { id: _i, data: _d, data_base64: _b, deliverat: _a, expectedversion: _e, ...attributes } = given;
  const own = { streamid: id, streamattempt: attempt, streamstatus: "open", streamfrom: 0 };
  const draft = { ...attributes, type: STREAM_TYPE, partitionkey: key, ...own };
  return { ...new Stamper({ topic, subject }).stamp(JSON.stringify(draft), attempt), opensStream: true };
}
