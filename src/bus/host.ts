import type { AnyTarget } from "../events/event.ts";
import type { Host, Hosted } from "../events/host.ts";
import { HOST } from "../events/keys.ts";
import { quote, TidelogError } from "../protocol/errors.ts";

/** A target of `T`, a subscription included. Asking for no more than this keeps the inference of `T` exact. */
export interface Target<T, Extra = unknown> extends AnyTarget {
  readonly "~types"?: { events: T; extra: Extra };
}

/** The inside of a target, with its event types set aside. */
export function hostOf(target: AnyTarget): Host {
  const host = (target as Hosted | undefined)?.[HOST];
  if (host) return host;
  throw new TidelogError("invalid_argument", `Expected a Tidelog EventTarget, not ${quote(target)}`);
}
