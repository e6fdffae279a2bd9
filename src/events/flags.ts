// An event keeps its state in one small integer, because `emit` pays for each field that it fills.

/** The two lowest bits are `eventPhase`, which is 0 exactly when the event is not being dispatched. */
export const PHASE = 3;
export const CAPTURING = 1;
export const AT_TARGET = 2;
export const BUBBLING = 3;

export const BUBBLES = 4;
export const CANCELABLE = 8;
export const COMPOSED = 16;
export const CANCELED = 32;
export const STOPPED = 64;
export const STOPPED_NOW = 128;
export const IN_PASSIVE = 256;

/** What the end of a dispatch leaves in place. */
export const LASTING = 63 - PHASE;
