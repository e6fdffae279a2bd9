import { type Offset, withSlot } from "../../src/protocol/offset.ts";
import type { FeatureHooks } from "../contract/index.ts";
import { type HookLists, Kernel, type KernelHost, TRUSTED } from "../kernel/index.ts";
import type { Connection, TopicRef } from "../transport/index.ts";
import { runHandler } from "./handlers.ts";
import { partitionCount } from "./placement.ts";
import type { Relayed, Relays } from "./relays/relays.ts";
import { Router } from "./router.ts";
import type { Origin } from "./rpc.ts";

export interface ScopeHost extends KernelHost, Pick<Relayed, "partition" | "sockets" | "origin"> {
  /** The features' state that outlasts a delete. */
  lasting: Map<object, unknown>;
}

/** The kernel, with its place among the topic's objects. */
export class TopicScope extends Kernel implements Relayed {
  declare hooks: HookLists<FeatureHooks>;
  readonly partition: number | undefined;
  readonly sockets: Relays;
  readonly origin: Origin;
  readonly #lasting: Map<object, unknown>;
  readonly #states = new Map<object, unknown>();

  constructor(host: ScopeHost) {
    super(host);
    this.partition = host.partition;
    this.sockets = host.sockets;
    this.origin = host.origin;
    this.#lasting = host.lasting;
  }

  use<State>(State: new (topic: this) => State, states: Map<object, unknown> = this.#states): State {
    if (!states.has(State)) states.set(State, new State(this));
    return states.get(State) as State;
  }

  useLasting<State>(State: new (topic: this) => State): State {
    return this.use(State, this.#lasting);
  }

  reach(name: string): TopicRef {
    return new Router(this.env, name, TRUSTED, this.origin);
  }

  clientOffset(offset: Offset): Offset {
    return this.partition === undefined ? offset : withSlot("", offset, this.partition, partitionCount(this));
  }

  runHandler<T>(handler: () => T): T {
    return runHandler(this.origin, handler);
  }

  beforeCalls(count: number): Promise<unknown> {
    return this.origin.budget.spend(count);
  }

  claimed(): Promise<unknown> {
    return Promise.all(this.hooks.claimed.map((claimed) => claimed()));
  }

  left(connection: Connection): void {
    for (const left of this.hooks.left) left(connection);
  }
}
