import { isThenable } from "../events/propagation.ts";
import { type Duration, milliseconds } from "../protocol/duration.ts";
import { TidelogError } from "../protocol/errors.ts";
import { monotonicNow } from "./clock.ts";
import { DEFAULT_REMEMBERED_IDS } from "./limits.ts";
import { LinkedQueue } from "./linked-queue.ts";
import type { Middleware } from "./middleware.ts";
import { checkCount, checkFunction } from "./options.ts";
import { afterwards } from "./outcome.ts";

export interface DeduplicateOptions<E = unknown> {
  /** What makes two events the same; `undefined` lets one through. The default is the `id` of an event from a topic. */
  id?: (event: E) => unknown;
  /** How long an id is remembered once handled. By default, until `capacity` pushes it out. */
  window?: Duration;
  /** How many ids are remembered. The default is 10,000. */
  capacity?: number;
}

function ownId(event: unknown): unknown {
  const id = (event as { id?: unknown } | undefined)?.id;
  if (id !== undefined) return id;
  throw new TidelogError("invalid_argument", "This event has no id: use deduplicate({ id: (e) => … })");
}

/**
 * Skips an event whose id was handled. A failure is not remembered, so it can be retried, and a duplicate that
 * arrives while the first is running shares its outcome. The ids are in memory and do not outlive the page.
 */
export function deduplicate<E = unknown>(options: DeduplicateOptions<E> = {}): Middleware<E> {
  const idOf = checkFunction(options.id ?? ownId, "id");
  const window = milliseconds(options.window ?? Infinity, "window");
  const capacity = checkCount(options.capacity ?? DEFAULT_REMEMBERED_IDS, "capacity");
  const running = new Map<unknown, unknown>();
  const handled = new Set<unknown>();
  const byAge = new LinkedQueue<{ id: unknown; until: number }>();
  const forgetOldest = (): boolean => handled.delete(byAge.shift()?.id);

  return (event, next) => {
    const id = idOf(event);
    if (id === undefined) return next();
    while (byAge.first && byAge.first.item.until <= monotonicNow()) forgetOldest();
    if (handled.has(id) || running.has(id)) return running.get(id);
    running.set(id, undefined);
    const result = afterwards(
      next,
      (value) => {
        running.delete(id);
        handled.add(id);
        byAge.push({ id, until: monotonicNow() + window });
        if (byAge.size > capacity) forgetOldest();
        return value;
      },
      (error) => {
        running.delete(id);
        throw error;
      },
    );
    if (isThenable(result)) running.set(id, result);
    return result;
  };
}
