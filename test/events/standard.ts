// What the DOM standard demands of a constructed EventTarget and of Event. Each case takes the two classes, and gives
// what it saw, so that it runs on the browser's own classes too.

/** The name of what `call` throws. */
function failureOf(call) {
  try {
    call();
    return "nothing thrown";
  } catch (error) {
    return error.name;
  }
}

/** An object of `values` that notes in `reads` each member that is asked for. */
function spyingOn(values, reads) {
  const get = (name) => () => reads.push(name) && values[name];
  return Object.defineProperties({}, Object.fromEntries(Object.keys(values).map((name) => [name, { get: get(name) }])));
}

/** A target, with `note(name)` to make listeners that write to `heard`, and `fire()` to dispatch `"ping"`. */
function stage({ Event, EventTarget }) {
  const target = new EventTarget();
  const heard = [];
  return {
    target,
    heard,
    note: (name) => () => void heard.push(name),
    listen: (listener, options) => target.addEventListener("ping", listener, options),
    fire: () => target.dispatchEvent(new Event("ping", { cancelable: true })),
  };
}

const stateOf = ({ type, bubbles, cancelable, composed, defaultPrevented, returnValue, cancelBubble }) =>
  [type, bubbles, cancelable, composed, defaultPrevented, returnValue, cancelBubble].join();

export const STANDARD = {
  "an event needs new, and its type is made a string": [
    ({ Event }) => [
      failureOf(() => Event("a")),
      failureOf(() => new Event(Symbol())),
      failureOf(() => new Event({ toString: () => decodeURI("%") })),
      ...[undefined, 7, null, "", ["a", "b"]].map((type) => new Event(type).type),
    ],
    ["TypeError", "TypeError", "URIError", "undefined", "7", "null", "", "a,b"],
  ],
  "a new event is nowhere, and nothing has happened to it": [
    ({ Event }) => {
      const event = new Event("a", null);
      const { target, srcElement, currentTarget, eventPhase, isTrusted, timeStamp } = event;
      return [
        stateOf(event),
        target,
        srcElement,
        currentTarget,
        eventPhase,
        isTrusted,
        timeStamp > 0,
        event.composedPath(),
      ];
    },
    ["a,false,false,false,false,true,false", null, null, null, 0, false, true, []],
  ],
  "an event reads its known options in order, as booleans, and no others": [
    ({ Event }) => {
      const reads = [];
      const event = new Event("a", spyingOn({ colour: "red", composed: {}, cancelable: 0, bubbles: "yes" }, reads));
      return [reads, stateOf(event), "colour" in event];
    },
    [["bubbles", "cancelable", "composed"], "a,true,false,true,false,true,false", false],
  ],
  "during a dispatch an event is at its target, and afterwards it only remembers it": [
    (classes) => {
      const { target, listen } = stage(classes);
      const event = new classes.Event("ping");
      const place = () =>
        [event.target, event.srcElement, event.currentTarget, ...event.composedPath()].map((at) => at === target);
      const seen = [];
      listen((given) => seen.push(given === event, place(), event.eventPhase));
      target.dispatchEvent(event);
      return [...seen, place(), event.eventPhase];
    },
    [true, [true, true, true, true], 2, [true, true, false], 0],
  ],
  "returnValue cancels as preventDefault does, and never takes that back": [
    ({ Event }) =>
      [true, false].map((cancelable) => {
        const event = new Event("a", { cancelable });
        return [true, 0, true].map((value) => Object.assign(event, { returnValue: value }).defaultPrevented);
      }),
    [
      [false, true, true],
      [false, false, false],
    ],
  ],
  "initEvent makes an event fresh, unless it is being dispatched": [
    (classes) => {
      const { target, listen } = stage(classes);
      const event = new classes.Event("ping", { cancelable: true, composed: true });
      listen(() => {
        event.preventDefault();
        event.initEvent("early", true, false);
      });
      target.dispatchEvent(event);
      const dispatched = stateOf(event);
      event.stopPropagation();
      event.initEvent(5, true);
      return [dispatched, stateOf(event)];
    },
    ["ping,false,true,true,true,false,false", "5,true,false,true,false,true,false"],
  ],
  "a passive listener cannot cancel by either means, and its neighbours still can": [
    (classes) =>
      [(event) => event.preventDefault(), (event) => Object.assign(event, { returnValue: false })].map((cancel) =>
        [[1], [0], [undefined], [true, false]].map((passives) => {
          const { listen, fire } = stage(classes);
          for (const passive of passives) listen((event) => cancel(event), { passive });
          return fire();
        }),
      ),
    [
      [true, false, false, false],
      [true, false, false, false],
    ],
  ],
  "a null listener is ignored, once its options have been read": [
    (classes) => {
      const { target, listen, fire } = stage(classes);
      const options = { passive: true, once: true, capture: true, signal: undefined, colour: "red" };
      const [added, removed] = [[], []];
      listen(null, spyingOn(options, added));
      target.removeEventListener("ping", null, spyingOn(options, removed));
      return [[...new Set(added)].sort(), removed, fire()];
    },
    [["capture", "once", "passive", "signal"], ["capture"], true],
  ],
  "a listener that is a primitive is refused": [
    (classes) => {
      const { listen } = stage(classes);
      const calls = [["text"], [() => {}, null], [undefined]];
      return calls.map((call) => failureOf(() => listen(...call)));
    },
    ["TypeError", "nothing thrown", "nothing thrown"],
  ],
  "only capture tells two registrations of one listener apart": [
    (classes) =>
      [{ capture: 1 }, "yes", { capture: 0 }, { passive: true }, { once: true }].map((second) => {
        const { heard, note, listen, fire } = stage(classes);
        const listener = note("a");
        for (const options of [false, second]) listen(listener, options);
        fire();
        return heard.length;
      }),
    [2, 2, 1, 1, 1],
  ],
  "a once listener is gone before it runs, and may add itself again": [
    (classes) => {
      const { heard, listen, fire } = stage(classes);
      function again() {
        if (heard.push("a") < 3) listen(again, { once: true });
        fire();
      }
      listen(again, { once: true });
      fire();
      fire();
      return heard;
    },
    ["a", "a", "a"],
  ],
  "a once listener that was kept from running is not used up": [
    (classes) => {
      const { heard, listen, fire } = stage(classes);
      for (const name of "abc") listen((event) => heard.push(name) && event.stopImmediatePropagation(), { once: true });
      return [1, 2, 3, 4].map(() => fire() && heard.join(""));
    },
    ["a", "ab", "abc", "abc"],
  ],
  "a signal removes all of its listeners, also in the middle of a dispatch, and keeps new ones out": [
    (classes) => {
      const { heard, note, listen, fire } = stage(classes);
      const controller = new AbortController();
      const { signal } = controller;
      listen(note("capture"), { signal, capture: true });
      listen(() => controller.abort());
      listen(note("once"), { signal, once: true });
      listen(note("other"));
      fire();
      listen(note("late"), { signal });
      fire();
      return heard;
    },
    ["capture", "other", "other"],
  ],
  "a listener with a signal or once is removed like any other": [
    (classes) => {
      const { target, heard, note, listen, fire } = stage(classes);
      for (const options of [{ once: true }, { signal: new AbortController().signal }, false]) {
        const listener = note("a");
        listen(listener, options);
        target.removeEventListener("ping", listener);
      }
      fire();
      return heard;
    },
    [],
  ],
  "a subclass may have an on of its own, and dispatch a CustomEvent": [
    ({ EventTarget }) => {
      class Door extends EventTarget {
        on(type, listener) {
          this.addEventListener(type, (event) => listener(event.detail));
        }
      }
      const [door, heard] = [new Door(), []];
      door.on("knock", (times) => heard.push(times));
      door.dispatchEvent(new CustomEvent("knock", { detail: 3 }));
      return heard;
    },
    [3],
  ],
  "a subclass of Event keeps what it assigns, and its own getters": [
    (classes) => {
      class Saved extends classes.Event {
        flags = ["urgent"];
        #rows = [1, 2];
        constructor() {
          super("ping");
          this.detail = "draft";
        }
        get data() {
          return this.#rows;
        }
      }
      const { target, heard, listen } = stage(classes);
      listen(({ flags, detail, data }) => heard.push(flags, detail, data));
      target.dispatchEvent(new Saved());
      return heard;
    },
    [["urgent"], "draft", [1, 2]],
  ],
};
