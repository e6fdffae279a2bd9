import type { Page, Results } from "../../src/protocol/frames.ts";
import { MAX_JOINED_CHARS, ROW_CHARS } from "../../src/protocol/limits.ts";
import { SEPARATOR } from "../kernel/index.ts";

/** Each object that holds sockets of a topic has a number. This is the topic's own; its relays count from 1. */
export const OWN_OBJECT = 0;

/** The answer to `listen` also has the `ttl` of a stream that has one. */
export type Tail = Results["listen"] & { ttl?: number };

/** A page whose messages are still the text that was stored. */
export interface LivePage extends Omit<Page, "events" | "positions"> {
  text: string;
  /** It is of a byte stream, and each message is one piece of that: a JSON string, in base64. */
  isBytes?: true;
}

/** What a topic has to tell sockets, its own and those of its relays alike. */
export interface Updates {
  pages?: LivePage[];
  /** After a change that no page describes. It follows the pages. */
  tail?: Tail;
  /** Events, one JSON text each. */
  signals?: string[];
  /** What has been added to streams, one JSON text each. A reader that misses one asks for it. */
  pieces?: string[];
  /** Frames for the watchers of presence. */
  presence?: string[];
  /** Frames for the socket that has a claim. */
  direct?: [claim: string, frame: string][];
}

/** Adds a page to `pages`, as part of the last of its partition if it follows on and the two fit in a row. */
export function addPage(pages: LivePage[], page: LivePage): void {
  const at = pages.findLastIndex(({ partition }) => partition === page.partition);
  const last = pages[at];
  if (last?.next !== page.after || last.text.length + page.text.length > ROW_CHARS) pages.push(page);
  else pages[at] = { ...last, next: page.next, more: page.more, text: last.text + SEPARATOR + page.text };
}

/** Pieces that wait to be sent. Past the bound the oldest go, so that a stream's end gets through. */
export function withPieces(waiting: string[], added: string[]): string[] {
  let room = MAX_JOINED_CHARS;
  const all = [...waiting, ...added];
  const beyond = all.findLastIndex(({ length }) => {
    room -= length;
    return room < 0;
  });
  return all.slice(beyond + 1);
}

export function pageFrame({ after, next, text, more, partition, partitions }: LivePage): string {
  const place = partitions ? `"partition":${partition},"partitions":${partitions},` : "";
  return `{"op":"page",${place}${more ? '"more":true,' : ""}"after":"${after}","next":"${next}","events":[${text}]}`;
}

/** The reverse of `pageFrame`, which leaves the messages as text. It is `undefined` for any other frame. */
export function parsePageFrame(frame: string): LivePage | undefined {
  if (!frame.startsWith('{"op":"page",')) return undefined;
  const mark = ',"events":[';
  const at = frame.indexOf(mark);
  const { op: _, ...page } = JSON.parse(`${frame.slice(0, at)}}`);
  return { ...page, text: frame.slice(at + mark.length, -2) };
}

export function tailFrame(tail: Tail): string {
  return JSON.stringify({ op: "tail", ...tail });
}
