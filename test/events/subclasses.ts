// Subclasses whose fields have the names that a library might want for itself. This runs in Node and in a page.
import * as bus from "../../src/bus/index.ts";
import { Event, EventTarget } from "../../src/events/index.ts";
import { AWKWARD_VALUES } from "../support/awkward-values.ts";

/** Every name that instances have, so that a member which is added later is tried too. */
const namesOf = (instance) => [instance, Object.getPrototypeOf(instance)].flatMap(Object.getOwnPropertyNames);
const without = (names, kept) => [...new Set(names)].filter((name) => !kept.includes(name));

export const EVENT_FIELDS = without(
  [...namesOf(new Event("a")), "flags", "stamp", "waitingOn", "nativeEvent", "signal", "path"],
  ["constructor", "type", "target", "currentTarget"],
);
export const TARGET_FIELDS = without(
  [...namesOf(new EventTarget()), "registry", "around", "repliers", "onError", "target", "listeners"],
  ["constructor", "dispatchEvent"],
);
const FIELD_VALUES = [() => ["urgent"], () => "text", () => 255, ...Object.values(AWKWARD_VALUES)];

const { on, once, emit } = EventTarget.prototype;

/** Dispatches in both ways, and gives all that listeners and callers saw. */
async function traceOfEvent(event) {
  const trace = [];
  const root = new EventTarget({ onError: () => trace.push("error") });
  const leaf = new EventTarget({ parent: root });
  const note = (name) => () => void trace.push(name, Event.prototype.composedPath.call(event).length);
  root.on("a", note("down"), { capture: true });
  leaf.on("a", async () => note("at")(), { passive: true });
  root.on("a", note("up"));
  trace.push(leaf.dispatchEvent(event), await bus.dispatchAsync(leaf, event));
  bus.intercept(leaf, (_event, next) => next());
  root.on("a", () => Event.prototype.preventDefault.call(event));
  trace.push(await bus.dispatchAsync(leaf, event), Reflect.get(Event.prototype, "timeStamp", event) > 0);
  return trace.join();
}

/** Puts a target that `make` gives in the middle of a path, and uses it with the functions of the bus. */
async function traceOfTarget(make) {
  const trace = [];
  const root = new EventTarget({ onError: (error) => trace.push(error) });
  const target = make({ parent: root });
  const leaf = new EventTarget({ parent: target });
  root.on("**", (event) => trace.push(`${event.type} ${event.composedPath().length}`));
  once.call(target, "a", () => trace.push("once"));
  on.call(target, "a", () => Promise.reject("failed"));
  bus.intercept(target, (event, next) => trace.push(`around ${event.type}`) && next());
  bus.listen(target, { b: () => trace.push("listen") });
  bus.reply(target, "ask", () => "answer");
  const source = new EventTarget();
  bus.relay(source, target);
  const next = bus.nextEvent(target, "b");
  trace.push(leaf.emit("a"), emit.call(target, "a"), source.emit("b"), (await next).type);
  trace.push(await bus.emitAsync(leaf, "b"), await bus.request(leaf, "ask"));
  const queue = bus.createQueue(target);
  queue.emit("b");
  await queue.close();
  return { target, trace: trace.join() };
}

const withField = (Base, name, value) =>
  class extends Base {
    [name] = value;
  };

/** The fields that change what an event does, or do not keep their value. */
export async function eventFieldsThatBreak() {
  const init = { bubbles: true, cancelable: true };
  const usual = await traceOfEvent(new Event("a", init));
  const broken = new Set();
  for (const name of EVENT_FIELDS) {
    // An object in `nativeEvent` is asked to cancel with the event, so it must at least be one that can be asked.
    for (const make of name === "nativeEvent" ? FIELD_VALUES.slice(0, 4) : FIELD_VALUES) {
      const value = make();
      const event = new (withField(Event, name, value))("a", init);
      if ((await traceOfEvent(event).catch(() => "")) !== usual || event[name] !== value) broken.add(name);
    }
  }
  return { usual, broken: [...broken] };
}

/** The same for targets. */
export async function targetFieldsThatBreak() {
  const { trace: usual } = await traceOfTarget((options) => new EventTarget(options));
  const broken = new Set();
  for (const name of TARGET_FIELDS) {
    for (const make of FIELD_VALUES) {
      const value = make();
      const outcome = await traceOfTarget((options) => new (withField(EventTarget, name, value))(options)).catch(
        () => {},
      );
      if (outcome?.trace !== usual || outcome.target[name] !== value) broken.add(name);
    }
  }
  return { usual, broken: [...broken] };
}
