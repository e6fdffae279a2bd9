// A frozen or cached page hears no channel, and must know before anything else runs whether its user has signed out.
// So it leaves a mark in `localStorage`, which can be read without waiting, and signing out removes the mark.

import { randomId } from "../protocol/names.ts";

function inLocalStorage<Result>(use: (storage: Storage) => Result): Result | undefined {
  try {
    // Node has a `localStorage` too, which warns when it is touched.
    return globalThis.document && use(localStorage);
  } catch {
    return undefined;
  }
}

/** Returns what tells whether the mark has been removed since. */
export function leaveMark(key: string): (() => boolean) | undefined {
  return inLocalStorage((storage) => {
    const mark = storage[key] ?? randomId();
    storage[key] = mark;
    return () => storage[key] !== mark;
  });
}

export function removeMark(key: string): void {
  inLocalStorage((storage) => delete storage[key]);
}
