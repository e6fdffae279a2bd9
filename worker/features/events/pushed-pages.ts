import type { ErasureNews } from "../../../src/protocol/erasure.ts";
import { MAX_PAGE_EVENTS } from "../../../src/protocol/limits.ts";
import { positionOf, withSlot } from "../../../src/protocol/offset.ts";
import { eventFilter, type RawPage, type RawPages, type ReadQuery, SEPARATOR } from "../../kernel/index.ts";
import type { LiveRead } from "../../transport/index.ts";

/** Answers a long poll from the pages that the topic has pushed. They have no times, so `since` is left to the topic. */
export function pushedPages(query: ReadQuery): LiveRead<RawPages, ErasureNews>["pushed"] {
  return {
    // A read by key asks only that key's partition.
    factsOf: ({ lastErasure, next }) => (query.key !== undefined && next.includes(".") ? undefined : { lastErasure }),
    resultOf(pushed, cursor, news) {
      if (query.since !== undefined && pushed.length > 0) return undefined;
      const passes = eventFilter(query);
      const pages: RawPage[] = [];
      let left = query.limit ?? MAX_PAGE_EVENTS;
      for (const { after, next, text, partition, partitions } of pushed) {
        const first = positionOf(after) + 1;
        const all = text.split(SEPARATOR).map((each, at) => ({ position: first + at, time: 0, text: each }));
        const verdicts = all.map(passes);
        const taken = all.filter((_, at) => verdicts[at]);
        left -= taken.length;
        if (left < 0 || verdicts.includes(undefined)) return undefined;
        const body = new TextEncoder().encode(taken.map((entry) => entry.text).join(SEPARATOR));
        const positions = taken.length < all.length ? taken.map(({ position }) => position) : undefined;
        pages.push({ after, next, body, positions, partition, partitions });
      }
      const next = pages.reduce((whole, page) => withSlot(whole, page.next, page.partition, page.partitions), cursor);
      return { pages, next, tail: next, upToDate: !pushed.some(({ more }) => more), ...news };
    },
  };
}
