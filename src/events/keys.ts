// Events and targets keep their state under symbols, so that a subclass may have fields of any name. Those that another
// bundled copy of Tidelog must find too, as with the default bus, are in the global registry.

/** On a target: its `Host`. */
export const HOST: unique symbol = /* @__PURE__ */ Symbol.for("tidelog");
/** On an event: the bits that `flags.ts` names. */
export const FLAGS: unique symbol = /* @__PURE__ */ Symbol.for("tidelog.event");
/** On an event: its `timeStamp`. */
export const STAMP: unique symbol = /* @__PURE__ */ Symbol();
/** On an event: what has been assigned to its `detail`. */
export const DETAIL: unique symbol = /* @__PURE__ */ Symbol();
