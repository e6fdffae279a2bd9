import { TidelogError } from "../protocol/errors.ts";
import { checkFunction } from "./options.ts";

/**
 * Runs around a handler or a whole dispatch. `next()` runs the rest and gives its result, which is a promise only
 * if the rest is async. Call it again to retry, or not at all to skip; return its result so that callers can wait.
 */
export type Middleware<E = unknown> = (event: E, next: () => unknown) => unknown;

/** Joins middleware into one, the first outermost. It adds no promise, so a synchronous chain stays synchronous. */
export function composeMiddleware<E>(middleware: readonly Middleware<E>[]): Middleware<E> {
  if (!middleware?.reduceRight) throw new TidelogError("invalid_argument", "Middleware must be given as a list");
  return middleware.reduceRight<Middleware<E>>(
    (inner, outer) => {
      checkFunction(outer, "Middleware");
      return (event, next) => outer(event, () => inner(event, next));
    },
    (_event, next) => next(),
  );
}

/** A handler with middleware around each call, the first outermost. */
export function withMiddleware<E>(
  middleware: readonly Middleware<NoInfer<E>>[],
  handler: (event: E) => unknown,
): (event: E) => unknown {
  const around = composeMiddleware(middleware);
  checkFunction(handler, "A handler");
  return (event) => around(event, () => handler(event));
}
