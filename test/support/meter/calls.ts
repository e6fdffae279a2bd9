// Bindings whose calls are charged to a request, as production charges them.
import { whileAwake } from "./awake.ts";
import { FAILING_DEPTH, MAX_SUBREQUESTS } from "./limits.ts";
import { readings } from "./readings.ts";

/** How a call's depth reaches its object: in this header of a `fetch`, and otherwise through `callAtDepth`. */
export const DEPTH_HEADER = "meter-depth";

/** The request that outgoing calls are charged to: a Worker's own, or the newest that an object was given. */
export class Account {
  #id;
  #depth = 1;
  #subrequests = 0;

  /** `id` is the object's, if it is one. */
  constructor(id = undefined) {
    this.#id = id;
  }

  open(depth) {
    this.#depth = depth;
    this.#subrequests = 0;
    readings.deepest = Math.max(readings.deepest, depth);
  }

  /** Gives the depth of a call to the object `id`, or throws as production would. */
  charge(id) {
    const depth = this.#depth + 1;
    readings.deepest = Math.max(readings.deepest, depth);
    readings.mostSubrequests = Math.max(readings.mostSubrequests, ++this.#subrequests);
    if (this.#id?.equals(id) && !readings.selfCallers.includes(this.#id.name)) readings.selfCallers.push(this.#id.name);
    if (depth >= FAILING_DEPTH) throw new Error("Subrequest depth limit exceeded.");
    if (this.#subrequests > MAX_SUBREQUESTS) throw new Error("Too many subrequests.");
    return depth;
  }
}

function meterStub(stub, account) {
  async function fetch(...given) {
    const request = new Request(...given);
    request.headers.set(DEPTH_HEADER, account.charge(stub.id));
    return whileAwake(() => stub.fetch(request));
  }
  const own = { id: stub.id, name: stub.name, fetch };
  function get(_, name) {
    if (typeof name === "symbol" || name === "then" || Object.hasOwn(own, name)) return own[name];
    return (...args) => whileAwake(() => stub.callAtDepth(account.charge(stub.id), name, args));
  }
  return new Proxy({}, { get });
}

function meterNamespace(namespace, account) {
  const metered = {
    get: (...given) => meterStub(namespace.get(...given), account),
    getByName: (...given) => meterStub(namespace.getByName(...given), account),
    jurisdiction: (name) => meterNamespace(namespace.jurisdiction(name), account),
  };
  return new Proxy(namespace, { get: (_, name) => metered[name] ?? namespace[name]?.bind(namespace) });
}

/** `env`, with each call to an object charged to `account`. */
export function meterEnv(env, account) {
  const meter = (value) =>
    value?.constructor?.name === "DurableObjectNamespace" ? meterNamespace(value, account) : value;
  return Object.fromEntries(Object.entries(env).map(([name, value]) => [name, meter(value)]));
}
