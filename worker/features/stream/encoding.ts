// A chunk of a stream as the body of a response, or as server-sent events.

import { toBase64 } from "../../../src/protocol/base64.ts";
import { concatBytes, mediaTypeOf } from "../../kernel/index.ts";
import type { Chunk } from "./calls.ts";

export function bodyOf({ isJson, body }: Chunk): Uint8Array {
  return isJson ? concatBytes([Uint8Array.of(0x5b), body, Uint8Array.of(0x5d)]) : body;
}

export function isText({ isJson, contentType }: Chunk): boolean {
  return isJson || mediaTypeOf(contentType).startsWith("text/");
}

export function sseEvents(chunk: Chunk, cursor: string, decoder: TextDecoder): string {
  const { next, upToDate, closed } = chunk;
  const control = closed
    ? { streamNextOffset: next, streamClosed: true, upToDate }
    : { streamNextOffset: next, streamCursor: cursor, upToDate: upToDate || undefined };
  // Both events have the id, so a reader that is cut off between them is not sent the data again.
  const id = `id:${next}\n`;
  const controlEvent = `event: control\ndata:${JSON.stringify(control)}\n${id}\n`;
  if (chunk.body.length === 0) return controlEvent;
  const text = isText(chunk) ? decoder.decode(bodyOf(chunk), { stream: true }) : toBase64(chunk.body);
  // Each line is its own field, so no text can end the event. A reader drops one space after the colon.
  const fields = text.split(/\r\n|\r|\n/).map((line) => `data:${line.startsWith(" ") ? " " : ""}${line}\n`);
  return `event: data\n${fields.join("")}${id}\n${controlEvent}`;
}
