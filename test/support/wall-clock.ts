export const HOUR = 3_600_000;

/** How a clock is wrong at first, and the step that it then takes. */
export const WRONG_CLOCKS = [
  ["slow and then set forward", -5 * HOUR, 9 * HOUR],
  ["fast and then set back", 5 * HOUR, -9 * HOUR],
];

/**
 * Makes `Date` wrong by `error` milliseconds, as on a device whose time is set wrongly. Timers and `performance.now()`
 * go on as they were. It needs nothing around it, so that a page or a child process can run its source.
 */
export function setWallClock(error) {
  const TrueDate = Date;
  const now = () => TrueDate.now() + error;
  globalThis.Date = new Proxy(TrueDate, {
    construct: (_, given, target) => Reflect.construct(TrueDate, given.length ? given : [now()], target),
    get: (_, name) => (name === "now" ? now : TrueDate[name]),
  });
  return {
    step(ms) {
      error += ms;
    },
    restore() {
      globalThis.Date = TrueDate;
    },
  };
}
