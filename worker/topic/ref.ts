import { withRetry } from "../../src/handlers/with-retry.ts";
import { fromProblem, type Problem, TidelogError } from "../../src/protocol/errors.ts";
import type { Caller } from "../auth/caller.ts";
import { toPublicError } from "../http/problem.ts";
import type { TidelogEnv } from "../options.ts";
import { socketRequest } from "../socket/upgrade.ts";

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

  /** Opens a socket to the topic. The answer is a 101 response. */
  socket(): Promise<Response> {
    return this.#reach(true, (stub) => stub.fetch(socketRequest(this.caller)));
  }

  /** A stub that has failed stays broken, so each attempt takes a new one. An overloaded object is left alone. */
  #reach<T>(idempotent: boolean | undefined, use: (stub: TopicStub) => Promise<T>): Promise<T> {
    const topics = this.env.TIDELOG_TOPICS;
    if (!topics)
      throw new TidelogError(
        "not_enabled",
        "Bind the class TidelogTopic as TIDELOG_TOPICS in the Worker's configuration",
      );
    const when = (error: unknown): boolean => (error as TidelogError).code === "unavailable";
    return withRetry({ attempts: idempotent ? 3 : 1, delay: 50, when }, () =>
      use(topics.getByName(this.name) as unknown as TopicStub).catch((error: unknown) => {
        throw toPublicError(error);
      }),
    );
  }
}
