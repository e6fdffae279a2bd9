import type { Paging } from "../../src/protocol/groups.ts";
import { DEFAULT_PAGE } from "../groups/filter.ts";
import { invalid } from "../http/input.ts";
import { type Logs, type Spread, settled, sum } from "./logs.ts";

/** In a cursor, the slot of a partition that has no more. An empty slot is its start. */
export const DONE = "x";

export function cursorsOf({ all }: Logs, after: unknown): string[] {
  if (after == null) return all.map(() => "");
  const cursors = typeof after === "string" ? after.split(".") : [];
  if (cursors.length === all.length) return cursors;
  throw invalid("after", "the next of an earlier page", after);
}

export function joinCursors(cursors: string[]): string | undefined {
  return cursors.every((cursor) => cursor === DONE) ? undefined : cursors.join(".");
}

interface Listing<Item> {
  /** The member of a page that has the items. */
  name: string;
  /** The lowest comes first. */
  rank(item: Item): number;
  /** A partition's item as the topic's. */
  present(item: Item, partition: number, logs: Logs): Item;
}

/** Merges the partitions' pages of a list. Their cursors are opaque, so one that gives only some is asked again for those. */
export function paged<Item>({ name, rank, present }: Listing<Item>): Spread {
  type Page = { total: number; next?: string; items: Item[] };
  return async (logs: Logs, query: Paging) => {
    const cursors = cursorsOf(logs, query.after);
    const ask = async (partition: number, limit: unknown): Promise<Page> => {
      const cursor = cursors[partition];
      // One that has no more is asked only for its total.
      const paging = cursor === DONE ? { after: undefined, limit: 1 } : { after: cursor || undefined, limit };
      const page = await logs.call<Page & Record<string, Item[]>>(partition, { ...query, ...paging });
      return cursor === DONE ? { total: page.total, items: [] } : { ...page, items: page[name] as Item[] };
    };
    const merge = (pages: Page[]): { item: Item; partition: number }[] =>
      pages
        .flatMap(({ items }, partition) => items.map((item) => ({ item, partition })))
        .sort((a, b) => rank(a.item) - rank(b.item));

    const offered = await settled(logs.all.map((partition) => ask(partition, query.limit)));
    const chosen = merge(offered).slice(0, Number(query.limit ?? DEFAULT_PAGE));
    const pages = await settled(
      offered.map(async (page, partition) => {
        const count = chosen.filter((each) => each.partition === partition).length;
        if (count === page.items.length) return page;
        return count > 0 ? ask(partition, count) : { ...page, items: [], next: cursors[partition] };
      }),
    );
    return {
      [name]: merge(pages).map(({ item, partition }) => present(item, partition, logs)),
      total: sum(pages, ({ total }) => total),
      next: joinCursors(pages.map(({ next }) => next ?? DONE)),
    };
  };
}
