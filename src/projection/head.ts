import type { StoreTransaction } from "../client/store/store.ts";
import { randomId } from "../protocol/names.ts";
import { type Offset, START } from "../protocol/offset.ts";

/** What is stored beside a projection's state, always in the same transaction. */
export interface Head {
  /** New each time it is built from nothing, so that a tab with an older build can tell. */
  build: string;
  /** The version and the types that it was built with. */
  recipe: string;
  offset: Offset;
  /** Ids of events that are in the state and still in the outbox, which must not be laid over it again. */
  applied?: string[];
  /** The topic's latest erasure when the build began. The state may hold the events of any later one. */
  lastErasure?: Offset;
}

export interface HeadPlace {
  key: string;
  recipe: string;
  /** Whether a new build may begin at the earliest event that is kept, though older ones are gone. */
  fromKept: boolean;
  /** Aborts when the projection is closed. */
  signal: AbortSignal;
  /** That of the head which was last claimed. With `isErasureNews`, that which a read has given instead. */
  lastErasure?: Offset;
  isErasureNews?: boolean;
}

/**
 * The stored head, or a new one if there is none for this recipe, it is of the build `unwanted`, or an erasure has
 * outdated it. With a new one the caller must put the state back to its beginning, in this transaction.
 */
export async function claimHead(
  transaction: StoreTransaction,
  place: HeadPlace,
  unwanted: string | undefined,
): Promise<[head: Head, isNew: boolean]> {
  const { key, recipe, fromKept, lastErasure, isErasureNews } = place;
  const stored = await transaction.get<Head>(key);
  const isOutdated = isErasureNews && stored?.lastErasure !== lastErasure;
  if (stored?.recipe === recipe && stored.build !== unwanted && !isOutdated) {
    place.lastErasure = stored.lastErasure;
    return [stored, false];
  }
  // A read from `START` reports a gap if the first events are gone; one from the empty cursor does not.
  const head = {
    build: randomId(),
    recipe,
    offset: fromKept || unwanted ? "" : START,
    ...(lastErasure && { lastErasure }),
  };
  transaction.put(key, head);
  return [head, true];
}

/** What stands for a head that has gone with the site's data. There is none after `clear()`, which closes first. */
export function wipedHead({ recipe, signal, lastErasure }: HeadPlace, build: string | undefined): Head | undefined {
  return build && !signal.aborted ? { build, recipe, offset: START, ...(lastErasure && { lastErasure }) } : undefined;
}
