import { isThenable } from "../events/propagation.ts";

/** Goes on with a value at once, or when it comes. Synchronous schemas thus stay synchronous. */
export function andThen<A, B>(value: A | Promise<A>, next: (value: A) => B | Promise<B>): B | Promise<B> {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value as A);
}
