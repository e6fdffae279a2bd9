import type { TidelogError } from "../../protocol/errors.ts";
import type { Offset } from "../../protocol/offset.ts";
import type { TopicContext } from "../context.ts";
import { MAX_CACHE_CHARS } from "../limits.ts";
import { keyOf, type Store, type StoreTransaction } from "../store/store.ts";
import type { Batch } from "./feed.ts";

interface Extent {
  end: Offset;
  batches: number;
  chars: number;
}

/** Empties a topic's caches, whose keys start with `prefix`, unless they were read under this `lastErasure`. */
export async function dropStaleCopies(
  transaction: StoreTransaction,
  prefix: string,
  lastErasure: Offset | undefined,
): Promise<void> {
  if ((await transaction.get(prefix)) === lastErasure) return;
  transaction.clear(prefix);
  transaction.put(prefix, lastErasure);
}

/** A copy of the start of a topic's log, as far as it has been read and fits. Each filter has its own. */
export class LogCache {
  readonly #store: Store;
  readonly #prefix: string;
  readonly #key: string;
  readonly #fail: (error: TidelogError) => void;
  #full = false;

  constructor(
    { session, name }: TopicContext,
    types: readonly string[] | undefined,
    fail: (error: TidelogError) => void,
  ) {
    this.#store = session.store;
    this.#prefix = session.key("cache", name);
    this.#key = this.#prefix + keyOf(JSON.stringify([...(types ?? [])].sort()));
    this.#fail = fail;
  }

  /** The batches from the start. It ends early if the copy is cleared meanwhile, or the store fails. */
  async *replayBatches(): AsyncGenerator<Batch> {
    let cursor = "";
    for (let at = 0; ; ) {
      // Live events make small batches, so several are read at a time.
      const keys = Array.from({ length: 16 }, () => this.#key + keyOf(at++));
      const texts = await this.#store
        .transact("readonly", (reading) => Promise.all(keys.map(reading.get<string>)))
        .catch(this.#fail);
      if (!texts) return;
      for (const text of texts) {
        const batch = text && (JSON.parse(text) as Batch);
        if (!batch || batch.after !== cursor) return;
        cursor = batch.next;
        yield batch;
      }
    }
  }

  /** Adds a batch if it follows the copy's end. Call it before listeners can change the events. */
  addBatch({ after, pages, next }: Batch, lastErasure: Offset | undefined): void {
    if (this.#full || after === next) return;
    const text = JSON.stringify({ after, pages, next });
    this.#store
      .transact("readwrite", async (transaction) => {
        // Another tab may have heard of an erasure since this batch was read.
        await dropStaleCopies(transaction, this.#prefix, lastErasure);
        const { end = "", batches = 0, chars = 0 } = (await transaction.get<Extent>(this.#key)) ?? {};
        this.#full = chars + text.length > MAX_CACHE_CHARS;
        if (this.#full || end !== after) return;
        transaction.put(this.#key + keyOf(batches), text);
        transaction.put(this.#key, { end: next, batches: batches + 1, chars: chars + text.length });
      })
      .catch((error) => {
        this.#full = true;
        this.#fail(error);
      });
  }

  clear(): Promise<void> {
    return this.#store.transact("readwrite", (transaction) => transaction.clear(this.#key)).catch(this.#fail);
  }
}
