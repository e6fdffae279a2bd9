import type { Paging } from "../../src/protocol/groups.ts";
import { DEFAULT_LISTED_ROWS, invalid } from "../kernel/index.ts";
import { type Layout, type Spread, settled, sum } from "./partitions.ts";

/** In a cursor, the slot of a partition that has no more. An empty slot is its start. */
export const DONE = "x";

export function cursorsOf({ all }: Layout, after: unknown): string[] {
  if (after == null) return all.map(() => "");
  const cursors = typeof after === "string" ? after.split(".") : [];
  if (cursors.length === all.length) return cursors;
  throw invalid("after", "the next of an earlier page", after);
}

export function joinCursors(cursors: string[]): string | undefined {
  return cursors.every((cursor) => cursor.startsWith(DONE)) ? undefined : cursors.join(".");
}

type Page<Name extends string, Item> = Record<Name, Item[]> & { total: number; next?: string };

/**
 * Merges the partitions' pages of a list, which has its items under `name`. The lowest `rank` comes first, and
 * `present` gives a partition's item as the topic's. Their cursors are opaque, so a partition that gives only some of
 * its page is asked again for those. One that has no more has its total in its slot, and is not asked again.
 */
export function paged<Query extends Paging, Name extends string, Item>(
  name: Name,
  rank: (item: Item) => number,
  present: (item: Item, partition: number, layout: Layout) => Item = (item) => item,
): Spread<Query, Page<Name, Item>> {
  return async (partitions, query) => {
    const cursors = cursorsOf(partitions, query.after);
    const pageOf = (items: Item[], total: number, next?: string): Page<Name, Item> =>
      ({ [name]: items, total, next }) as Page<Name, Item>;
    const ask = async (partition: number, limit: number | undefined): Promise<Page<Name, Item>> => {
      const after = cursors[partition] || undefined;
      if (after?.startsWith(DONE)) return pageOf([], Number(after.slice(DONE.length)) || 0);
      return partitions.call(partition, { ...query, after, limit });
    };
    const merge = (pages: Page<Name, Item>[]): { item: Item; partition: number }[] =>
      pages
        .flatMap((page, partition) => page[name].map((item) => ({ item, partition })))
        .sort((a, b) => rank(a.item) - rank(b.item));

    const offered = await settled(partitions.all.map((partition) => ask(partition, query.limit)));
    const chosen = merge(offered).slice(0, Number(query.limit ?? DEFAULT_LISTED_ROWS));
    const pages = await settled(
      offered.map(async (page, partition) => {
        const count = chosen.filter((each) => each.partition === partition).length;
        if (count === page[name].length) return page;
        return count > 0 ? ask(partition, count) : pageOf([], page.total, cursors[partition]);
      }),
    );
    return pageOf(
      merge(pages).map(({ item, partition }) => present(item, partition, partitions)),
      sum(pages, ({ total }) => total),
      joinCursors(pages.map(({ next, total }) => next ?? DONE + total)),
    );
  };
}
