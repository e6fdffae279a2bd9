import type { Event } from "../events/event.ts";
import { matchesAny } from "../events/pattern.ts";
import { report } from "../events/propagation.ts";
import { disposable } from "../events/registry.ts";
import type { EventOf, EventPattern, Off, OnOptions, Selector } from "../events/types.ts";
import { checkFunction } from "../handlers/options.ts";
import { messageOf, quote, TidelogError } from "../protocol/errors.ts";
import { isRecord } from "../protocol/json.ts";
import { hostOf, type Target } from "./host.ts";
import { MAX_RELAY_HOPS } from "./limits.ts";
import { emitted } from "./message.ts";
import { hasPassed, stopId, trailOf, withTrail } from "./trail.ts";

/** A `MessagePort`, a `BroadcastChannel`, a `Worker`, or a worker's own scope. */
export interface Port {
  postMessage(message: unknown): void;
  addEventListener(type: "message", listener: (event: object) => void): void;
  removeEventListener(type: "message", listener: (event: object) => void): void;
  start?(): void;
}

/** Tabs may run different releases, so a message names its format. */
const FORMAT = 1;

interface PortMessage {
  tidelogRelay: number;
  type: string;
  data: unknown;
  trail: readonly string[];
}

function faultIn({ tidelogRelay, type, trail }: Record<string, unknown>): TidelogError | undefined {
  if (tidelogRelay !== FORMAT) {
    return new TidelogError("newer_format", `A relayed event has format ${quote(tidelogRelay)}: reload this page`);
  }
  if (typeof type === "string" && Array.isArray(trail) && trail.length <= MAX_RELAY_HOPS) return undefined;
  return new TidelogError("invalid_frame", `A relayed event needs a type and a trail of up to ${MAX_RELAY_HOPS} stops`);
}

/**
 * Joins `target` to the targets at the far side of `port`, both ways and with no echo. `types` limits what is sent
 * and what is accepted; `filter`, what is sent. Other messages on the port are left alone, and it is never closed.
 */
export function relayPort<T, Extra, const P extends EventPattern<T> = "**">(
  target: Target<T, Extra>,
  port: Port,
  options: { types?: Selector<T, P> } & Pick<OnOptions<NoInfer<EventOf<T, P, Extra>>>, "filter" | "signal"> = {},
): Off {
  const host = hostOf(target);
  checkFunction(port?.postMessage, "A port's postMessage");
  const { filter, signal } = options as OnOptions;
  const types = [options.types ?? "**"].flat() as string[];

  const send = (event: Event): void => {
    if (hasPassed(event, port)) return;
    const { type, data } = event;
    try {
      port.postMessage({ tidelogRelay: FORMAT, type, data, trail: trailOf(event, host) } satisfies PortMessage);
    } catch (cause) {
      throw new TidelogError("invalid_event", `${quote(type)} cannot cross the port: ${messageOf(cause)}`, { cause });
    }
  };
  const receive = (arrival: object): void => {
    const message = (arrival as { data: unknown }).data;
    if (!isRecord(message) || !("tidelogRelay" in message)) return;
    const fault = faultIn(message);
    if (fault) {
      report(host, fault, emitted("message", message));
      return;
    }
    const { type, data, trail } = message as unknown as PortMessage;
    if (trail.includes(stopId(host)) || !matchesAny(types, type)) return;
    host.target.dispatchEvent(withTrail(emitted(type, data), [...trail, stopId(port)]));
  };

  const off = host.on(types, send, { filter });
  const end = (): void => {
    off();
    port.removeEventListener("message", receive);
    signal?.removeEventListener("abort", end);
  };
  port.addEventListener("message", receive);
  signal?.addEventListener("abort", end);
  if (signal?.aborted) end();
  else port.start?.();
  return disposable(end);
}
