import type { Origin } from "./rpc.ts";

/** The objects of this isolate that are running the app's handlers, each with how many. */
const running = new Map<Origin, number>();

export function runHandler<T>(origin: Origin, handler: () => T): T {
  const leave = (): void => {
    const left = (running.get(origin) as number) - 1;
    if (left > 0) running.set(origin, left);
    else running.delete(origin);
  };
  running.set(origin, (running.get(origin) ?? 0) + 1);
  let result: T | undefined;
  try {
    result = handler();
    return result;
  } finally {
    if (result instanceof Promise) result.then(leave, leave);
    else leave();
  }
}

/**
 * The object whose handler is running now, if any is. A handler may take its `env` from anywhere, and async context
 * needs a compatibility flag. But the platform lets only an object's own code use its storage.
 */
export function currentOrigin(): Origin | undefined {
  return running.keys().find(({ ctx }) => {
    try {
      return ctx.storage.sql.databaseSize >= 0;
    } catch {
      return false;
    }
  });
}
