import { furthest } from "../../../src/protocol/cursor.ts";
import type { ErasureNews } from "../../../src/protocol/erasure.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { partitionOf } from "../../../src/protocol/hash.ts";
import { MAX_PAGE_EVENTS, MAX_READ_BYTES, PAGE_BYTES } from "../../../src/protocol/limits.ts";
import { covers, type Gap, type Offset, positionOf } from "../../../src/protocol/offset.ts";
import { type Partitions, settled, slotsOf, toEach } from "../../contract/index.ts";
import type { RawPage, RawPages, ReadQuery } from "../../kernel/index.ts";

/** Times that a read goes back to the partitions which have more, to fill its limit. */
const MAX_READ_ROUNDS = 3;

type OfRead = Partitions<ReadQuery, RawPages>;

function countOf({ after, next, positions }: RawPage): number {
  return positions?.length ?? positionOf(next) - positionOf(after);
}

/** Adds a partition's news to the topic's. */
function addNews(news: ErasureNews, { erased, erasedMore, lastErasure }: ErasureNews): void {
  if (erasedMore) news.erasedMore = true;
  if (erased) news.erased = (news.erased ?? []).concat(erased);
  if (lastErasure) news.lastErasure = furthest(news.lastErasure ?? "", lastErasure);
}

/** Where each partition is to be read from. An empty slot is the earliest event that is kept. */
async function startOf(partitions: OfRead, after: ReadQuery["after"]): Promise<Offset[]> {
  const slots = !after || after === "now" ? partitions.all.map(() => after ?? "") : slotsOf(partitions, after);
  if (slots) return slots;
  const firsts = await toEach(partitions, { limit: 1 });
  const details: Gap = {
    reason: "generation",
    resume: firsts.map(({ pages, next }) => pages[0]?.after ?? next).join("."),
  };
  const message = `${quote(partitions.topic)} cannot be read from ${quote(after)}: that is not an offset of its ${partitions.all.length} partitions`;
  throw new TidelogError("gap", message, { details });
}

/** Reads from `slots`. Gaps in several partitions are one gap, whose `resume` moves only their slots. */
async function readRound(partitions: OfRead, among: number[], slots: Offset[], query: ReadQuery): Promise<RawPages[]> {
  const resume = [...slots];
  const news: ErasureNews = {};
  const reads = among.map(async (partition) => {
    const after = slots[partition] || undefined;
    const result = await partitions.call(partition, { ...query, after }).catch((error: TidelogError) => {
      if (error.code === "gap") resume[partition] = (error.details as Gap).resume;
      addNews(news, error.details as ErasureNews);
      throw error;
    });
    addNews(news, { lastErasure: result.lastErasure });
    return result;
  });
  return settled(reads).catch((error: TidelogError) => {
    if (error.code !== "gap") throw error;
    throw new TidelogError("gap", error.message, { details: { ...error.details, ...news, resume: resume.join(".") } });
  });
}

/** Shares the limit and the size among the partitions, and then what is left of them among those that have more. */
export async function spreadRead(partitions: OfRead, query: ReadQuery): Promise<RawPages> {
  const { all } = partitions;
  const slots = await startOf(partitions, query.after);
  const tails = all.map(() => "");
  const pages: RawPage[] = [];
  const news: ErasureNews = {};
  // From a random one on, so that none is always the one left out.
  const first = Math.floor(Math.random() * all.length);
  const byKey = query.key !== undefined && query.after !== "now" && [partitionOf(query.key, all.length)];
  let unread = byKey || [...all.slice(first), ...all.slice(0, first)];
  let left = query.limit ?? MAX_PAGE_EVENTS;
  let room = MAX_READ_BYTES;
  for (let round = 0; round < MAX_READ_ROUNDS && unread.length > 0 && left > 0 && room > 0; round++) {
    const limit = Math.ceil(left / unread.length);
    const bytes = Math.min(Math.ceil(room / unread.length), PAGE_BYTES);
    // A gap that opens between two rounds is for the next read to report, after these pages.
    const results = await readRound(partitions, unread, slots, { ...query, limit, bytes }).catch((error) => {
      if (round === 0) throw error;
    });
    if (!results) break;
    // Pages from before an erasure must not go out under its name, or a reader would take them to be free of it.
    const isNewer = ({ lastErasure }: RawPages): boolean => !covers(news.lastErasure ?? "", lastErasure ?? "");
    if (round > 0 && results.some(isNewer)) break;
    unread = unread.filter((partition, at) => {
      const result = results[at] as RawPages;
      const [page] = result.pages;
      tails[partition] = result.tail;
      const isLeftOut = page && (countOf(page) > left || room <= 0);
      slots[partition] = isLeftOut ? page.after : result.next;
      addNews(news, isLeftOut ? { lastErasure: result.lastErasure } : result);
      if (page && !isLeftOut) {
        pages.push({ ...page, partition, partitions: all.length });
        left -= countOf(page);
        room -= page.body.length + (result.erased?.join().length ?? 0);
      }
      return isLeftOut || !result.upToDate;
    });
  }
  return { pages, next: slots.join("."), tail: tails.join("."), upToDate: unread.length === 0, ...news };
}
