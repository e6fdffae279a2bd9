// A topic's pages in order: history by paged reads, then the live tail, and back to reads whenever that breaks.

import { backoffDelay } from "../../handlers/retry-policy.ts";
import { isRetryable } from "../../handlers/with-retry.ts";
import { cursorIn, pagePast } from "../../protocol/cursor.ts";
import type { TidelogError } from "../../protocol/errors.ts";
import { type BackPage, NEXT_HEADER, type Page, type Pages, type ServerFrame } from "../../protocol/frames.ts";
import { LONG_POLL_MS, MAX_PAGE_EVENTS } from "../../protocol/limits.ts";
import { topicPath } from "../../protocol/names.ts";
import type { Offset } from "../../protocol/offset.ts";
import type { TopicContext } from "../context.ts";
import { FIRST_BACK_EVENTS, MAX_LIVE_CHARS } from "../limits.ts";
import { type HttpOptions, request } from "../link/http.ts";
import { isTokenFault } from "../link/tokens.ts";
import { deferred, Notifier, onAbort, pause, scope } from "../waiting.ts";

export interface Query {
  /** Empty for the earliest event that is kept. */
  after: Offset;
  types?: readonly string[];
  key?: string;
  since?: string;
  limit?: number;
}

export interface BackQuery extends Partial<Query> {
  before: Offset | "now";
  format: "events" | "count";
}

/** Pages that take a cursor from `after` to `next`. Live ones are not filtered. */
export interface Batch extends Pages {
  after: Offset;
  /** It came as part of the live tail, not by catching up. */
  live?: boolean;
}

/** Runs a read, and tries it again as its caller sees fit. */
export type Attempts = <Result>(read: () => Promise<Result>) => Promise<Result>;

export function readPage<Result = Pages>(
  { session, name }: TopicContext,
  query: Query | BackQuery,
  signal: AbortSignal,
  held = 0,
  peek?: HttpOptions["peek"],
): Promise<Result> {
  const { types: type, limit = MAX_PAGE_EVENTS, ...rest } = query;
  return request(session, `${topicPath(name)}/events`, {
    query: { format: "pages", ...rest, type, limit: Math.min(limit, MAX_PAGE_EVENTS), wait: held || undefined },
    held,
    signal,
    peek,
    expect: "next",
  });
}

/** History toward the start. With no limit its pages begin small and grow, since the reader may stop at any. */
export async function* backward(
  topic: TopicContext,
  { before, limit, ...rest }: BackQuery,
  signal: AbortSignal,
  attempts: Attempts,
): AsyncGenerator<BackPage> {
  for (let found = 0; found !== limit; ) {
    const query = { ...rest, before, limit: limit ? limit - found : found + FIRST_BACK_EVENTS };
    const page = await attempts(() => readPage<BackPage>(topic, query, signal));
    yield page;
    if (page.upToDate) return;
    found += page.count;
    before = page.next;
  }
}

interface Read {
  from: Offset;
  pages: Promise<Pages>;
  /** Where the read after it will probably start. That is known from a header, before the page has been parsed. */
  likelyNext: Promise<Offset | null>;
}

/** History up to the tail. Each page is fetched while the one before it is being parsed and handled. */
export async function* history(
  topic: TopicContext,
  query: Query,
  signal: AbortSignal,
  attempts: Attempts,
): AsyncGenerator<Batch> {
  const run = scope(signal);
  let { limit } = query;
  const read = (from: Offset): Read => {
    const hint = deferred<Offset | null>();
    const pages = attempts(() =>
      readPage(topic, { ...query, after: from, limit }, run.signal, 0, (headers) =>
        hint.resolve(limit ? null : headers.get(NEXT_HEADER)),
      ),
    );
    pages.catch(hint.reject);
    return { from, pages, likelyNext: hint.promise };
  };
  try {
    for (let coming: Read | undefined = read(query.after); coming; ) {
      const { from: after }: Read = coming;
      const hint: Offset | null = await coming.likelyNext;
      const ahead: Read | undefined = hint ? read(hint) : undefined;
      const pages: Pages = await coming.pages;
      if (limit) for (const page of pages.pages) limit -= page.events.length;
      // An attempt that was cut short may have ended elsewhere than the one that came whole.
      if (pages.upToDate || (limit ?? 1) <= 0) coming = undefined;
      else coming = ahead?.from === pages.next ? ahead : read(pages.next);
      yield { ...pages, after };
    }
  } finally {
    run.abort();
  }
}

/**
 * Every page after `query.after`, until `signal` aborts. It throws a `gap`, and any error that waiting cannot mend.
 * With a `limit`, a reader that is further behind than that gets a batch that is not up to date, and must stop there.
 */
export async function* follow(topic: TopicContext, query: Query, signal: AbortSignal): AsyncGenerator<Batch> {
  const changed = new Notifier();
  let { after: cursor, since } = query;
  let frames: ServerFrame[] = [];
  let chars = 0;
  let behind = true;
  let started = false;
  let poll: AbortController | undefined;

  // Once it has worked, a token that is refused is a sign-in that has lapsed, and the next token may do.
  const mendable = (error: unknown): boolean =>
    isRetryable(error) || (started && topic.session.tokenSource.renewable && isTokenFault(error as TidelogError));
  const [link, release] = topic.links.hold(topic.name, {
    listens: true,
    frame(frame, length) {
      if (frame.op !== "page" && frame.op !== "tail") return;
      // A frame of any size fits when none is waiting.
      if (frames.length && chars + length > MAX_LIVE_CHARS) behind = true;
      // A read that starts later covers this frame too.
      if (!behind) frames.push(frame);
      chars += length;
      changed.notify();
    },
    change() {
      if (link.tail === "live") poll?.abort();
      changed.notify();
    },
  });
  const off = onAbort(signal, () => {
    release();
    changed.notify();
  });

  const takeFrames = (): Batch => {
    const after = cursor;
    const pages: Page[] = [];
    for (const frame of frames.splice(0)) {
      const page =
        frame.op === "page" ? pagePast(cursor, frame) : frame.op === "tail" && frame.tail === cursor ? "seen" : "apart";
      if (page === "apart") {
        behind = true;
        break;
      }
      if (page === "seen") continue;
      pages.push(page);
      cursor = cursorIn(cursor, page);
    }
    chars = 0;
    return { after, pages, next: cursor, tail: cursor, upToDate: !behind, live: true };
  };

  const longPoll = async (): Promise<Batch | undefined> => {
    poll = scope(signal);
    const { signal: polling } = poll;
    const after = cursor;
    // After a failure it asks for an answer at once, which shows that the server is back.
    const read = (): Promise<Pages> =>
      readPage(topic, { ...query, after, since }, polling, topic.session.status.state === "online" ? LONG_POLL_MS : 0);
    try {
      const pages = await topic.session.persist(polling, read, mendable);
      // A closed topic answers at once, and so may a proxy.
      if (pages.next === after)
        await pause(pages.closed ? LONG_POLL_MS : backoffDelay(topic.session.reconnect, 1), polling);
      cursor = pages.next;
      behind ||= !pages.upToDate;
      return { ...pages, after, live: true };
    } catch (error) {
      if (polling.aborted) return undefined;
      throw error;
    } finally {
      poll.abort();
    }
  };

  try {
    while (!signal.aborted) {
      if (behind) {
        behind = false;
        frames = [];
        chars = 0;
        for await (const batch of history(topic, { ...query, after: cursor, since }, signal, (read) =>
          topic.session.persist(signal, read, mendable),
        )) {
          cursor = batch.next;
          started = true;
          yield batch;
        }
        since = undefined;
      } else if (frames.length || link.tail === "none") {
        const batch = frames.length ? takeFrames() : await longPoll();
        if (batch && batch.next !== batch.after) yield batch;
      } else await changed.wait();
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    off();
    release();
  }
}
