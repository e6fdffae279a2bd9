// Cloudflare bills an object for as long as it has a request, a call or a timer pending.
import { AsyncLocalStorage } from "node:async_hooks";
import { awake, settleAwake } from "./readings.ts";

/** The name of the object whose code is running. */
const running = new AsyncLocalStorage();

/** Counts the running object, if any, as awake until the result is called. */
function hold() {
  const name = running.getStore();
  if (name === undefined) return () => {};
  const held = awake.get(name) ?? { holds: new Set(), since: Date.now() };
  const release = () => {
    if (!held.holds.delete(release) || held.holds.size > 0) return;
    settleAwake(name);
    awake.delete(name);
  };
  held.holds.add(release);
  awake.set(name, held);
  return release;
}

/** Runs `work` as the object `name`, to which the timers that it starts then belong. */
export const runAs = (name, work) => running.run(name, work);

/** The running object is awake until `work` has settled. */
export async function whileAwake(work) {
  const release = hold();
  try {
    return await work();
  } finally {
    release();
  }
}

const { setTimeout: start, clearTimeout: clear } = globalThis;
const releases = new Map();

/** A timer's id is unique only within its object. */
const keyOf = (id) => `${id} ${running.getStore()}`;

function endTimer(id) {
  releases.get(keyOf(id))?.();
  releases.delete(keyOf(id));
}

globalThis.setTimeout = (callback, ms, ...args) => {
  const id = start(() => {
    try {
      callback(...args);
    } finally {
      endTimer(id);
    }
  }, ms);
  if (running.getStore() !== undefined) releases.set(keyOf(id), hold());
  return id;
};

globalThis.clearTimeout = (id) => {
  clear(id);
  endTimer(id);
};
