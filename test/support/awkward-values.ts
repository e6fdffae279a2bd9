function refuse() {
  throw new Error("touched");
}

function revoked(target) {
  const { proxy, revoke } = Proxy.revocable(target, {});
  revoke();
  return proxy;
}

const withThrowingGetters = (target) =>
  Object.defineProperties(
    target,
    Object.fromEntries(
      ["message", "name", "code", "stack", "cause", "then", "toString"].map((name) => [name, { get: refuse }]),
    ),
  );

/** Makers of what a user's code may throw, and what careless code then trips over. They run in Node and in a page. */
export const AWKWARD_VALUES = {
  "an object with no prototype": () => Object.create(null),
  "a revoked proxy": () => revoked({}),
  "a revoked proxy of a function": () => revoked(() => {}),
  "a proxy whose every trap throws": () => new Proxy({}, new Proxy({}, { get: () => refuse })),
  "an object whose getters throw": () => withThrowingGetters({}),
  "an error whose getters throw": () => withThrowingGetters(new Error("hidden")),
  "an error whose message is no string": () => Object.assign(new Error(), { message: Object.create(null) }),
  "a symbol": () => Symbol("thrown"),
  "a bigint": () => 1n,
  undefined: () => undefined,
  null: () => null,
};

export const AWKWARD_NAMES = Object.keys(AWKWARD_VALUES);
