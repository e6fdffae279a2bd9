import { TidelogError } from "../../src/protocol/errors.ts";
import { Moved, type Operation, type Partitioning, type Partitions } from "../contract/index.ts";
import { Cache, type Caller, checkCall, type Signature, type TidelogEnv } from "../kernel/index.ts";
import { type CallOptions, placeOf, socketRequest, type TopicRef } from "../transport/index.ts";
import { FIRST_DEPTH } from "./call-budget.ts";
import { objectsIn, stubAt, type TopicLocation } from "./location.ts";
import {
  type Answer,
  type Call,
  callObject,
  fromAnswer,
  holderStub,
  locationOf,
  type Origin,
  objectName,
  type TopicStub,
} from "./rpc.ts";

/** From a partition that is no more, to the topic's own object, to its new partitions. */
const MAX_MOVES = 2;

/** How many partitions topics had when last heard of. A partition refuses a call that has the number wrong. */
const partitionCounts = new Cache();

/** Every operation is a table's entry, of which callers need to know only the signature. */
export function partitioningOf<Input, Result>(operation: Signature<Input, Result>): Partitioning<Input, Result> {
  return (operation as Operation<Input, Result>).partitions;
}

/** Takes one caller's calls to a topic's own object, or spreads them over its partitions. */
export class Router implements TopicRef {
  readonly name: string;
  readonly caller: Caller;
  readonly #env: TidelogEnv;
  readonly #origin: Origin | undefined;
  readonly #stubs = new Map<string, { stub: TopicStub; calls: number }>();

  /** `origin` is the object that makes the calls, if one does. */
  constructor(env: TidelogEnv, name: string, caller: Caller, origin?: Origin) {
    this.#env = env;
    this.name = name;
    this.caller = caller;
    this.#origin = origin;
  }

  async call<Input, Result>(
    operation: Signature<Input, Result>,
    input: Input,
    options: CallOptions = {},
  ): Promise<Result> {
    const { name, caller } = this;
    const { lines = [], idempotent = operation.idempotent } = options;
    const rule = partitioningOf(operation);
    checkCall(operation, name, input, { caller, lines });
    for (let attempt = 1; ; attempt++) {
      const count = partitionCounts.get<number>(name) ?? 1;
      try {
        if (count === 1 || !("spread" in rule))
          return await this.#send([operation.name, input, caller, lines], idempotent);
        const callOther: Partitions<Input, Result>["callOther"] = (at, other, given, share) =>
          this.#send([other.name, given, caller, share, count], idempotent, at);
        const call = (at: number | undefined, given: Input, share?: string[]): Promise<Result> =>
          callOther(at, operation, given, share);
        const all = Array.from({ length: count }, (_, at) => at);
        return await rule.spread({ topic: name, all, sender: this, lines, call, callOther }, input);
      } catch (error) {
        if (!(error instanceof Moved) || attempt > MAX_MOVES) throw error;
        partitionCounts.set(name, error.partitions);
      }
    }
  }

  /** The socket is on the topic's own object, or on the relay that it names. */
  async socket(): Promise<Response> {
    const request = (): Request => socketRequest(this.caller);
    const response = await callObject(true, () => this.#useStub(this.name, (stub) => stub.fetch(request())));
    const relay = placeOf(response);
    return relay
      ? callObject(true, () => holderStub(this.#env, this.name, relay, this.#origin).fetch(request()))
      : response;
  }

  async #send<Result>(
    [op, input, caller, lines, count]: Call,
    idempotent?: boolean,
    partition?: number,
  ): Promise<Result> {
    const origin = this.#origin;
    const name = objectName(this.name, partition);
    if (origin?.answer && origin.ctx.id.name === name && this.#idOf(name).equals(origin.ctx.id)) {
      return fromAnswer(await origin.answer(op, input, caller, lines, count, FIRST_DEPTH));
    }
    const attempt = async (): Promise<Answer> => {
      const depth = origin ? await origin.budget.spend() : FIRST_DEPTH + 1;
      return this.#useStub(name, (stub) => stub.call(op, input, caller, lines, count, depth));
    };
    return fromAnswer(await callObject(idempotent, attempt));
  }

  #location(): TopicLocation {
    return locationOf(this.name, this.#origin);
  }

  #idOf(name: string): DurableObjectId {
    return objectsIn(this.#topics(), this.#location()).idFromName(name);
  }

  #topics(): DurableObjectNamespace {
    if (this.#env.TIDELOG_TOPICS) return this.#env.TIDELOG_TOPICS;
    throw new TidelogError(
      "not_enabled",
      "Bind the class TidelogTopic as TIDELOG_TOPICS in the Worker's configuration",
    );
  }

  /** Calls on one stub arrive in order, so those that overlap share one. One that has failed stays broken. */
  async #useStub<T>(name: string, use: (stub: TopicStub) => Promise<T>): Promise<T> {
    const shared = this.#stubs.get(name) ?? {
      stub: stubAt(this.#topics(), name, this.#location()) as TopicStub,
      calls: 0,
    };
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
  }
}
