import type { Event } from "../events/event.ts";
import type { Host } from "../events/host.ts";
import { disposable } from "../events/registry.ts";
import type { EventOf, EventType, Off } from "../events/types.ts";
import { composeMiddleware, type Middleware } from "../handlers/middleware.ts";
import { hostOf, type Target } from "./host.ts";

type Layers = readonly Middleware<Event>[];
type Layered = NonNullable<Host["around"]> & { layers?: Layers };

/** A subclass may have set `around` itself, and that counts as one layer. */
function layersOf({ around }: Host): Layers {
  return (around as Layered | undefined)?.layers ?? (around ? [around] : []);
}

function install(host: Host, layers: Layers): void {
  host.around = layers.length ? Object.assign(composeMiddleware(layers), { layers }) : undefined;
}

/**
 * Puts middleware around each dispatch and request that starts at `target`; what was added first is outermost.
 * Events that only bubble through are not affected. `emit` cannot wait: if middleware does, `emit` returns first.
 */
export function intercept<T, Extra>(
  target: Target<T, Extra>,
  ...middleware: Middleware<NoInfer<EventOf<T, EventType<T>, Extra>>>[]
): Off {
  const host = hostOf(target);
  const layer = composeMiddleware(middleware as unknown as Layers);
  install(host, [...layersOf(host), layer]);
  return disposable(() => {
    const others = layersOf(host).filter((other) => other !== layer);
    install(host, others);
  });
}
