// Release 0.1.0 keeps a target's inside in plain members, and later ones keep it in a `Host`. Copies of both may share
// the default bus, so that one target is given whichever of the two it lacks.

import type { AnyTarget } from "../events/event.ts";
import type { EventTarget } from "../events/event-target.ts";
import type { Host } from "../events/host.ts";
import { HOST } from "../events/keys.ts";
import type { Registry } from "../events/registry.ts";

type FirstTarget = EventTarget & { registry: Registry };

/** Makes `names` on `from` read and write those of `to`. */
function forward<From extends object>(from: From, to: object, names: string[]): From {
  for (const name of names) {
    Object.defineProperty(from, name, {
      get: () => Reflect.get(to, name),
      set: (value) => Reflect.set(to, name, value),
    });
  }
  return from;
}

function hostFor(target: FirstTarget): Host {
  const { registry } = target;
  const path: object[] = [];
  const host = { target, path, on: target.on.bind(target), route: registry.route.bind(registry) };
  path.push(host);
  return forward(forward(host, registry, ["removals"]), target, ["around", "repliers"]) as unknown as Host;
}

/** Lets copies of every release use `bus`, a target with no parent or `onError`, whichever of them made it. */
export function shareAcrossReleases(bus: AnyTarget): void {
  const target = bus as FirstTarget;
  if (!target[HOST]) Object.defineProperty(target, HOST, { value: hostFor(target) });
  else if (!target.registry) {
    Object.defineProperty(target, "registry", { value: target[HOST] });
    forward(target, target[HOST], ["around", "repliers"]);
  }
}
