import { withRetry } from "../../src/handlers/with-retry.ts";
import { fromProblem, type Problem, TidelogError } from "../../src/protocol/errors.ts";
import type { Caller } from "../auth/caller.ts";
import { toPublicError } from "../http/problem.ts";
import type { TidelogEnv } from "../options.ts";
import { type Logs, Moved } from "../partitions/logs.ts";
import { SPREADS } from "../partitions/spread.ts";
import { hubStub, objectName } from "../relay/exchange.ts";
import { placeOf, socketRequest } from "../socket/upgrade.ts";

/** Topics that one isolate remembers to be partitioned. For another, a call asks the topic's own object first. */
const MAX_REMEMBERED_TOPICS = 1000;

export interface Answer {
  result?: unknown;
  error?: Problem;
  /** The call was not run: the topic has this many partitions, or with 1, its own object is the one to ask. */
  moved?: number;
}

export interface CallOptions {
  /** Events, one JSON text each. */
  lines?: string[];
  /** Running it twice does no harm, so it is tried again if the object restarts. */
  idempotent?: boolean;
}

interface TopicStub extends Fetcher {
  call(op: string, input: unknown, caller: Caller, lines?: string[], partitions?: number): Promise<Answer>;
}

/** From a partition that is no more, to the topic's own object, to its new partitions. */
const MAX_MOVES = 2;

/** How many partitions topics had when last heard of. A partition refuses a call that has the number wrong. */
const partitioned = new Map<string, number>();

function remember(topic: string, partitions: number): void {
  partitioned.delete(topic);
  if (partitions > 1) partitioned.set(topic, partitions);
  if (partitioned.size > MAX_REMEMBERED_TOPICS) partitioned.delete(partitioned.keys().next().value as string);
}

/** A topic as the Worker reaches it, on behalf of one caller. */
export class TopicRef {
  readonly env: TidelogEnv;
  readonly name: string;
  readonly caller: Caller;
  readonly #stubs = new Map<string, { stub: TopicStub; calls: number }>();

  constructor(env: TidelogEnv, name: string, caller: Caller) {
    this.env = env;
    this.name = name;
    this.caller = caller;
  }

  /** Runs one of the `calls` of a part, in the topic's object or over its partitions. It throws only `TidelogError`. */
  async call<Result>(op: string, input: unknown = {}, options: CallOptions = {}): Promise<Result> {
    for (let attempt = 1; ; attempt++) {
      const partitions = partitioned.get(this.name);
      const spread = partitions && SPREADS.get(op);
      try {
        if (!spread) return await this.#callOne(op, input, options);
        return (await spread(this.#logs(op, partitions, options), input as never)) as Result;
      } catch (error) {
        if (!(error instanceof Moved) || attempt > MAX_MOVES) throw error;
        remember(this.name, error.partitions);
      }
    }
  }

  /** Opens a socket to the topic, on its own object or on the relay that it names. The answer is a 101 response. */
  async socket(): Promise<Response> {
    const response = await this.#reach(true, (stub) => stub.fetch(socketRequest(this.caller)));
    const hub = placeOf(response);
    if (hub === undefined) return response;
    return this.#retry(true, () => hubStub(this.env, this.name, hub).fetch(socketRequest(this.caller)));
  }

  #logs(op: string, partitions: number, { lines = [], idempotent }: CallOptions): Logs {
    return {
      topic: this.name,
      caller: this.caller,
      all: Array.from({ length: partitions }, (_, at) => at),
      origin: this,
      op,
      lines,
      call: (partition, input, other) =>
        this.#callOne(other?.op ?? op, input, { lines: other?.lines, idempotent }, partitions, partition),
    };
  }

  async #callOne<Result>(
    op: string,
    input: unknown,
    { lines, idempotent }: CallOptions,
    partitions?: number,
    partition?: number,
  ): Promise<Result> {
    const use = (stub: TopicStub): Promise<Answer> => stub.call(op, input, this.caller, lines, partitions);
    const { result, error, moved } = await this.#reach(idempotent, use, partition);
    if (moved) throw new Moved(moved);
    if (error) throw fromProblem(error);
    return result as Result;
  }

  /** Calls on one stub arrive in order, so those that overlap share one. One that has failed stays broken. */
  #reach<T>(idempotent: boolean | undefined, use: (stub: TopicStub) => Promise<T>, partition?: number): Promise<T> {
    const topics = this.env.TIDELOG_TOPICS;
    if (!topics) {
      const message = "Bind the class TidelogTopic as TIDELOG_TOPICS in the Worker's configuration";
      throw new TidelogError("not_enabled", message);
    }
    const name = objectName(this.name, partition);
    return this.#retry(idempotent, async () => {
      const shared = this.#stubs.get(name) ?? { stub: topics.getByName(name) as unknown as TopicStub, calls: 0 };
      this.#stubs.set(name, shared);
      shared.calls++;
      let isBroken = true;
      try {
        const result = await use(shared.stub);
        isBroken = false;
        return result;
      } finally {
        if ((--shared.calls === 0 || isBroken) && this.#stubs.get(name) === shared) this.#stubs.delete(name);
      }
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
