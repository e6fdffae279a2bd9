import { furthest } from "../../protocol/cursor.ts";
import type { TidelogError } from "../../protocol/errors.ts";
import { randomId } from "../../protocol/names.ts";
import { covers, type Offset } from "../../protocol/offset.ts";
import type { Store } from "../store/store.ts";

/** A type or pattern, and the offset up to which its events have been handled. */
export type Coverage = [pattern: string, upTo: Offset];

/** History that is owed to types which were added to a subscription. */
export interface Backfill {
  id: string;
  types: string[];
  /** What had been handled when they were added, and is left out. */
  covered: Coverage[];
  after: Offset;
  until: Offset;
  handled: number;
}

/** What is stored for a named subscription. */
export interface Progress {
  /** New at each reset, so that a subscription that is still running cannot undo one. */
  id: string;
  offset: Offset;
  /** Where it first started, and from what time. */
  origin: Offset;
  since?: string;
  covered: Coverage[];
  backfills: Backfill[];
}

export function startAt(offset: Offset, since?: string): Progress {
  return { id: randomId(), offset, origin: offset, since, covered: [], backfills: [] };
}

/** One subscription's stored progress. Tabs share it, so each change is made to what is stored now. */
export class Checkpoint {
  /** Resolves when all that has been asked so far is stored. */
  declare saved: Promise<unknown> | undefined;
  readonly #store: Store;
  readonly #key: string;
  readonly #types: readonly string[];
  readonly #fail: (error: TidelogError) => void;
  readonly #closed: AbortSignal;
  /** As it was last seen in the store. */
  #progress: Progress | undefined;
  #latest: { readonly offset: Offset } | undefined;

  /** `closed` is the client's signal. */
  constructor(
    store: Store,
    key: string,
    types: readonly string[] | undefined,
    closed: AbortSignal,
    fail: (error: TidelogError) => void,
  ) {
    this.#closed = closed;
    this.#store = store;
    this.#key = key;
    this.#types = types ?? ["**"];
    this.#fail = fail;
  }

  /** The stored progress, else `fresh`. Types that are behind its offset get a backfill, from `origin` if given. */
  open(fresh: Progress | undefined, origin: Offset | undefined): Promise<Progress | undefined> {
    return this.#store.transact("readwrite", async (transaction) => {
      const progress = (await transaction.get<Progress>(this.#key)) ?? fresh;
      if (!progress) return undefined;
      const { offset: until, covered } = progress;
      const reach = (type: string): Offset =>
        covered.reduce((far, [old, upTo]) => (old === type || old === "**" ? furthest(far, upTo) : far), "");
      // With nothing covered it is new or was reset, and is to start at its offset.
      const types = covered.length ? this.#types.filter((type) => !covers(reach(type), until)) : [];
      const reached = types.map(reach);
      const after = (reached.every((one) => one === reached[0]) && reached[0]) || (origin ?? progress.origin);
      if (types.length && !covers(after, until)) {
        progress.backfills.push({ id: randomId(), types, covered, after, until, handled: 0 });
      }
      this.#cover(progress, until);
      this.#progress = progress;
      transaction.put(this.#key, progress);
      return progress;
    });
  }

  /** Moves the offset forward. Moves that come while a transaction is starting share it, and only the last is read. */
  moveOffset(to: { readonly offset: Offset }): void {
    const starting = this.#latest;
    this.#latest = to;
    if (starting) return;
    let offset: Offset | undefined;
    const take = (): Offset => {
      if (offset === undefined) {
        offset = (this.#latest ?? to).offset;
        this.#latest = undefined;
      }
      return offset;
    };
    this.amend((progress) => this.#cover(progress, take())).then(take);
  }

  /** Leaves a log that is no longer there, unless another tab has done so. */
  restart(from: Offset, resume: Offset): Promise<void> {
    return this.amend((progress) => {
      if (!covers(progress.offset, from)) return;
      Object.assign(progress, startAt(resume), { id: progress.id });
      this.#cover(progress, resume);
    });
  }

  /** Changes what is stored. A failure is reported, and costs only that events are handled again after a reload. */
  amend(change: (progress: Progress) => void): Promise<void> {
    const saved = this.#store
      .transact("readwrite", async (transaction) => {
        const stored = await transaction.get<Progress | null>(this.#key);
        // If it is missing, either the site's data has been wiped, or `clear()` has closed the client.
        const progress = stored === undefined && !this.#closed.aborted ? this.#progress : stored;
        if (!progress || progress.id !== this.#progress?.id) return;
        this.#progress = progress;
        change(progress);
        transaction.put(this.#key, progress);
      })
      .catch(this.#fail);
    this.saved = saved;
    return saved;
  }

  #cover(progress: Progress, offset: Offset): void {
    const covered = new Map(progress.covered);
    for (const type of this.#types) covered.set(type, furthest(covered.get(type) ?? "", offset));
    progress.covered = [...covered];
    progress.offset = furthest(progress.offset, offset);
  }
}
