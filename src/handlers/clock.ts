/**
 * Milliseconds on the clock that intervals are measured by. Unlike `Date.now()`, it never jumps when the device's time is
 * set. It may stand still while the device sleeps, and in workerd it moves only at I/O.
 */
export function monotonicNow(): number {
  return performance.now();
}
