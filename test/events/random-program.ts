import { Event, EventTarget } from "../../src/events/index.ts";
import { seeded } from "../support/random.ts";

// Runs in the browser. A program draws each step from a seeded generator as it goes, inside listeners too, so two
// implementations give the same trace only if they make the same calls in the same order.

const TYPES = ["a", "b", "a.*"];
const STEPS = 60;
const MOST_CALLS = 400;

export const dom = {
  target(parent) {
    const element = document.createElement("div");
    return parent ? parent.appendChild(element) : element;
  },
  event: (type, init) => new window.Event(type, init),
  emit: (target, type) => target.dispatchEvent(new window.Event(type, { bubbles: true, cancelable: true })),
};

export const tidelog = {
  target: (parent) => new EventTarget({ parent }),
  event: (type, init) => new Event(type, init),
  emit: (target, type) => target.emit(type),
};

export function run(world, seed) {
  const random = seeded(seed);
  const below = (n) => Math.floor(random() * n);
  const pick = (items) => items[below(items.length)];
  const oneIn = (n) => below(n) === 0;

  const trace = [];
  const targets = [world.target()];
  for (let more = below(5); more--; ) targets.push(world.target(oneIn(3) ? pick(targets) : targets.at(-1)));
  const types = TYPES.slice(below(3));
  const controllers = [new AbortController(), new AbortController()];
  const signals = new Map();
  const events = [];
  const added = [];
  let calls = 0;
  let depth = 0;

  const name = (target) => targets.indexOf(target);
  const describe = (e) =>
    `${e.type} phase=${e.eventPhase} target=${name(e.target)} at=${name(e.currentTarget)} ` +
    `path=${e.composedPath().map(name)} prevented=${e.defaultPrevented} stopped=${e.cancelBubble} ` +
    `bubbles=${e.bubbles} cancelable=${e.cancelable}`;

  const listeners = Array.from({ length: 6 }, (_, id) => {
    function listener(event) {
      trace.push(`call ${id} this=${this === listeners[id] ? "object" : name(this)} ${describe(event)}`);
      if (!events.includes(event)) events.push(event);
      if (++calls > MOST_CALLS) return;
      depth++;
      for (let steps = below(3); steps--; ) oneIn(2) ? poke(event) : step();
      depth--;
      if (oneIn(12)) throw new Error(`thrown by ${id}`);
      return oneIn(4) ? false : undefined;
    }
    return id < 4 ? listener : { handleEvent: listener };
  });

  const poke = (event) =>
    event[pick(["preventDefault", "preventDefault", "stopPropagation", "stopImmediatePropagation"])]();
  const add = () => {
    const [target, type, listener] = [pick(targets), pick(types), oneIn(20) ? null : pick(listeners)];
    // In Chromium a signal outlives its registration, and removes a later one of the same listener; not so in Firefox.
    // So while a listener has a live signal, it is added with no other.
    const slot = [name(target), type, listeners.indexOf(listener)].join();
    const live = signals.get(slot)?.aborted === false;
    const signal = live ? signals.get(slot) : oneIn(4) ? pick(controllers).signal : undefined;
    signals.set(slot, signal);
    const full = { capture: oneIn(3), once: oneIn(4), passive: oneIn(4), signal };
    const options = !signal && oneIn(3) ? pick([true, false, undefined]) : full;
    target.addEventListener(type, listener, options);
    added.push([target, type, listener]);
  };
  const remove = () => {
    const [target, type, listener] = pick(added);
    target.removeEventListener(type, listener, pick([true, false, undefined, { capture: true }, {}]));
  };
  const abort = () => {
    const which = below(2);
    controllers[which].abort();
    if (!oneIn(4)) controllers[which] = new AbortController();
  };
  const dispatch = () => {
    const fresh = !events.length || !oneIn(3);
    const event = fresh ? world.event(pick(types), { bubbles: !oneIn(3), cancelable: !oneIn(3) }) : pick(events);
    if (oneIn(12)) poke(event);
    try {
      trace.push(`dispatched ${pick(targets).dispatchEvent(event)} ${describe(event)}`);
    } catch (error) {
      trace.push(`refused ${error.name}`);
    }
  };
  const emit = () => trace.push(`emitted ${world.emit(pick(targets), pick(types))}`);
  const step = () =>
    pick([add, add, add, add, remove, remove, abort, ...(depth < 3 ? [dispatch, dispatch, emit] : [])])();

  const onError = (event) => {
    trace.push(`reported ${event.error.message}`);
    event.preventDefault();
  };
  window.addEventListener("error", onError);
  for (let i = 0; i < 6; i++) add();
  for (let i = 0; i < STEPS; i++) step();
  window.removeEventListener("error", onError);
  return [...trace, ...events.map((event) => `left ${describe(event)}`)];
}
