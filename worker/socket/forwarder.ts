import { MAX_QUEUED_CHARS } from "../../src/protocol/limits.ts";
import type { CallContext } from "../capability.ts";
import { overloaded } from "../http/problem.ts";
import { sizeOf } from "../log/appender.ts";
import type { TidelogEnv } from "../options.ts";
import { TopicRef } from "../topic/ref.ts";
import type { Peer } from "./peer.ts";

/** These can be run twice, so a restart of the topic need not trouble the client. */
const IDEMPOTENT = ["tail", "claims.confirm"];

/** Passes sockets' requests to a log in other objects. Each socket keeps one way there, which keeps them in order. */
export class Forwarder {
  readonly #env: TidelogEnv;
  readonly #topic: string;
  readonly #refs = new WeakMap<Peer, TopicRef>();
  /** The text of the requests that have been passed on and not answered. */
  #size = 0;

  constructor(env: TidelogEnv, topic: string) {
    this.#env = env;
    this.#topic = topic;
  }

  async call(op: string, input: unknown, { caller, lines, peer }: Required<CallContext>): Promise<unknown> {
    const idempotent = IDEMPOTENT.includes(op);
    // Those are the object's own, and small, and a reader would lose its socket if one were refused.
    const size = idempotent ? 0 : JSON.stringify(input).length + sizeOf(lines);
    if (this.#size + size > MAX_QUEUED_CHARS) throw overloaded();
    let ref = this.#refs.get(peer);
    if (ref?.caller !== caller) {
      ref = new TopicRef(this.#env, this.#topic, caller);
      this.#refs.set(peer, ref);
    }
    this.#size += size;
    try {
      return await ref.call(op, input, { lines, idempotent });
    } finally {
      this.#size -= size;
    }
  }
}
