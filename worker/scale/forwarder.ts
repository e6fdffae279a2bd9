import { MAX_QUEUED_CHARS } from "../../src/protocol/limits.ts";
import { type Caller, overloaded, sizeOf, type TidelogEnv } from "../kernel/index.ts";
import type { Connection, SocketHost, TopicRef } from "../transport/index.ts";
import { Router } from "./router.ts";
import type { Origin } from "./rpc.ts";

/** Passes sockets' requests to a log in other objects. Each socket keeps one way there, which keeps them in order. */
export class Forwarder {
  readonly #open: (caller: Caller) => TopicRef;
  readonly #refs = new WeakMap<Connection, TopicRef>();
  /** The text of the requests that have been passed on and not answered. */
  #size = 0;

  constructor(env: TidelogEnv, topic: string, origin: Origin) {
    this.#open = (caller) => new Router(env, topic, caller, origin);
  }

  readonly call: SocketHost["call"] = async (operation, input, { caller, lines, connection }) => {
    // The object's own calls are small, and a reader would lose its socket if one were refused. A client's is not
    // tried again here, since its next might overtake it.
    const isOwn = operation.right === "internal";
    const size = isOwn ? 0 : JSON.stringify(input).length + sizeOf(lines);
    if (this.#size + size > MAX_QUEUED_CHARS) throw overloaded();
    let ref = this.#refs.get(connection);
    if (ref?.caller !== caller) {
      ref = this.#open(caller);
      this.#refs.set(connection, ref);
    }
    this.#size += size;
    try {
      return await ref.call(operation, input, { lines, idempotent: isOwn });
    } finally {
      this.#size -= size;
    }
  };
}
