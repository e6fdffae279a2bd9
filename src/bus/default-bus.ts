import { EventTarget } from "../events/event-target.ts";
import type { AnyEvents } from "../events/types.ts";
import { shareAcrossReleases } from "./first-release.ts";
import { hostOf } from "./host.ts";

/** One target for the whole page, made on first use. Separately bundled copies of Tidelog get the same one. */
export function defaultBus<T extends object = AnyEvents>(): EventTarget<T> {
  const page = globalThis as Record<symbol, unknown>;
  const name = Symbol.for("tidelog.defaultBus");
  page[name] ??= new EventTarget();
  shareAcrossReleases(page[name] as EventTarget);
  return page[name] as EventTarget<T>;
}

/** Removes the default bus's listeners, repliers and middleware. Modules that already hold it can go on using it. */
export function resetDefaultBus(): void {
  const host = hostOf(defaultBus());
  host.target.clear();
  host.around = host.repliers = undefined;
}
