import { withRetry } from "../../src/handlers/with-retry.ts";
import { fromProblem, type Problem, TidelogError } from "../../src/protocol/errors.ts";
import type { Caller } from "../auth/caller.ts";
import { toPublicError } from "../http/problem.ts";
import type { TidelogEnv } from "../options.ts";
import { hubStub, objectName } from "../relay/exchange.ts";
import { placeOf, socketRequest } from "../socket/upgrade.ts";

export interface Answer {
  result?: unknown;
  error?: Problem;
}

export interface CallOptions {
  /** Events, one JSON text each. */
  lines?: string[];
  /** Running it twice does no harm, so it is tried again if the object restarts. */
  idempotent?: boolean;
}

interface TopicStub extends Fetcher {
  call(op: string, input: unknown, caller: Caller, lines?: string[]): Promise<Answer>;
}

/** A topic as the Worker reaches it, on behalf of one caller. */
export class TopicRef {
  readonly env: TidelogEnv;
  readonly name: string;
  readonly caller: Caller;
  readonly #stubs = new Map<string, TopicStub>();

  constructor(env: TidelogEnv, name: string, caller: Caller) {
    this.env = env;
    this.name = name;
    this.caller = caller;
  }

  /** Runs one of the `calls` of a part in the topic's object. It throws only `TidelogError`. */
  async call<Result>(op: string, input: unknown = {}, { lines, idempotent }: CallOptions = {}): Promise<Result> {
    const { result, error } = await this.#reach(idempotent, (stub) => stub.call(op, input, this.caller, lines));
    if (error) throw fromProblem(error);
    return result as Result;
  }

  /** Opens a socket to the topic, on its own object or on the relay that it names. The answer is a 101 response. */
  async socket(): Promise<Response> {
    const response = await this.#reach(true, (stub) => stub.fetch(socketRequest(this.caller)));
    const hub = placeOf(response);
    if (hub === undefined) return response;
    return this.#retry(true, () => hubStub(this.env, this.name, hub).fetch(socketRequest(this.caller)));
  }

  /** Calls on one stub arrive in order, so it is kept. One that has failed stays broken, and is replaced. */
  #reach<T>(idempotent: boolean | undefined, use: (stub: TopicStub) => Promise<T>, partition?: number): Promise<T> {
    const topics = this.env.TIDELOG_TOPICS;
    if (!topics) {
      const message = "Bind the class TidelogTopic as TIDELOG_TOPICS in the Worker's configuration";
      throw new TidelogError("not_enabled", message);
    }
    const name = objectName(this.name, partition);
    return this.#retry(idempotent, () => {
      const stub = this.#stubs.get(name) ?? (topics.getByName(name) as unknown as TopicStub);
      this.#stubs.set(name, stub);
      return use(stub).catch((error: unknown) => {
        this.#stubs.delete(name);
        throw error;
      });
    });
  }

  /** An overloaded object is left alone. */
  #retry<T>(idempotent: boolean | undefined, attempt: () => Promise<T>): Promise<T> {
    const when = (error: unknown): boolean => (error as TidelogError).code === "unavailable";
    return withRetry({ attempts: idempotent ? 3 : 1, delay: 50, when }, () =>
      attempt().catch((error: unknown) => {
        throw toPublicError(error);
      }),
    );
  }
}
