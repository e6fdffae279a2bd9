import EventEmitter3 from "eventemitter3";
import mitt from "mitt";
import { createNanoEvents } from "nanoevents";
import { EventTarget } from "../../src/events/index.ts";

// Runs in the browser, one contender to a page, so that no contender shapes how another's code is compiled.

const TYPES = [
  "order.placed",
  "order.paid",
  "order.shipped",
  "order.returned",
  "cart.added",
  "cart.removed",
  "user.in",
  "user.out",
];
const PAYLOADS = Array.from({ length: 64 }, (_, n) => ({ id: n, total: n * 3, count: n % 5 }));
const state = { sum: 0 };
const add = (n) => {
  state.sum = (state.sum + n) | 0;
};

// An application's listeners are different functions, so an emitter's call cannot be compiled for just one.
const ofPayload = [
  (k) => (data) => add(data.id + k),
  (k) => (data) => add(data.total - k),
  (k) => (data) => add(data.count * k),
  (k) => (data) => add(data.id ^ k),
  (k) => (data) => add(data.total & k),
];
const ofEvent = [
  (k) => (e) => add(e.data.id + k),
  (k) => (e) => add(e.data.total - k),
  (k) => (e) => add(e.data.count * k),
  (k) => (e) => add(e.data.id ^ k),
  (k) => (e) => add(e.data.total & k),
];

function native() {
  const target = new window.EventTarget();
  return {
    on: (type, listener) => target.addEventListener(type, listener),
    emit: (type, detail) => target.dispatchEvent(new CustomEvent(type, { detail })),
  };
}

const CONTENDERS = {
  tidelog: [() => new EventTarget(), ofEvent],
  eventemitter3: [() => new EventEmitter3(), ofPayload],
  mitt: [mitt, ofPayload],
  nanoevents: [createNanoEvents, ofPayload],
  native: [
    native,
    ofPayload.map(
      (make) => (k) =>
        (
          (listener) => (e) =>
            listener(e.detail)
        )(make(k)),
    ),
  ],
};

const emitters = new Map();

/** Emits `count` events over all the types. The sum shows that every listener did its work. */
export function timeEmits(name, listeners, count) {
  if (!emitters.has(listeners)) {
    const [create, kinds] = CONTENDERS[name];
    const emitter = create();
    for (const [t, type] of TYPES.entries()) {
      for (let k = 0; k < listeners; k++) emitter.on(type, kinds[(t + k) % kinds.length](k + 1));
    }
    emitters.set(listeners, emitter);
  }
  const emitter = emitters.get(listeners);
  state.sum = 0;
  const start = performance.now();
  for (let i = 0; i < count; i++) emitter.emit(TYPES[i & 7], PAYLOADS[i & 63]);
  return { ns: ((performance.now() - start) * 1e6) / count, sum: state.sum };
}

/** Milliseconds to add `count` listeners to one type, emit once, and remove them in the order added. */
export function timeChurn(count) {
  const target = new EventTarget();
  const listeners = Array.from({ length: count }, (_, k) => ofEvent[0](k));
  const start = performance.now();
  for (const listener of listeners) target.addEventListener("x", listener);
  target.emit("x", PAYLOADS[0]);
  for (const listener of listeners) target.removeEventListener("x", listener);
  return performance.now() - start;
}
