import { toProblem } from "../../src/protocol/errors.ts";
import type { Caller } from "../auth/caller.ts";
import { CAPABILITIES, FRAMES } from "../capabilities.ts";
import type { CallContext } from "../capability.ts";
import { toPublicError } from "../http/problem.ts";
import { Switchboard } from "../live/switchboard.ts";
import { Home } from "../partitions/home.ts";
import { Moved } from "../partitions/logs.ts";
import { SPREADS } from "../partitions/spread.ts";
import { addressOf, type Dispatch, HOME, type Report } from "../relay/exchange.ts";
import { Relays } from "../relay/relays.ts";
import { Forwarder } from "../socket/forwarder.ts";
import { SocketObject } from "../socket/socket-object.ts";
import { Sockets } from "../socket/sockets.ts";
import { placedOn, refusedUpgrade } from "../socket/upgrade.ts";
import { TopicCore } from "./core.ts";
import type { Answer } from "./ref.ts";

/** The Durable Object that is one topic, or one partition of a topic. Export it from your Worker and bind it as `TIDELOG_TOPICS`. */
export class TidelogTopic extends SocketObject {
  readonly #address = addressOf(this.ctx);
  readonly #relays: Relays = new Relays(() => this.#core());
  readonly #home: Home = new Home(() => this.#core());
  readonly #forwarder = new Forwarder(this.env, this.#address.topic);
  #current: TopicCore | undefined;

  /** @internal */
  protected readonly sockets: Sockets = new Sockets({
    ctx: this.ctx,
    env: this.env,
    topic: this.#address.topic,
    hub: HOME,
    frames: FRAMES,
    call: (op, input, context) =>
      this.#home.isPartitioned && SPREADS.has(op)
        ? this.#forwarder.call(op, input, context)
        : this.#call(op, input, context),
    announce: () => this.#relays.tell({ tail: this.#relays.tail }),
    claimChanged: (change) => this.#switchboard.changed(change),
    left: (peer) => {
      for (const part of this.#core().parts) part.left?.(peer);
    },
  });

  readonly #switchboard: Switchboard = new Switchboard(this.sockets, this.#relays);

  /** @internal An error crosses RPC without its members, so it is returned as data. */
  async call(op: string, input: unknown, caller: Caller, lines: string[] = [], partitions?: number): Promise<Answer> {
    try {
      return { result: await this.#call(op, input, { caller, lines }, partitions) };
    } catch (error) {
      if (error instanceof Moved) return { moved: error.partitions };
      return { error: toProblem(toPublicError(error)) };
    }
  }

  /** @internal Takes a socket, or says which relay is to. */
  override async fetch(request: Request): Promise<Response> {
    try {
      const hub = await this.#relays.place();
      this.#core().count("connections", 1);
      return hub === HOME ? await this.sockets.accept(request) : placedOn(hub);
    } catch (error) {
      return refusedUpgrade(toPublicError(error));
    }
  }

  /** @internal News from a partition, for the sockets that were here before the topic was created. */
  exchange({ news }: Dispatch): Report {
    return this.sockets.exchange(news);
  }

  /** @internal */
  override alarm(): Promise<void> {
    return this.#core().alarm();
  }

  /** Reaches its part in the same turn, unless the topic has expired: that keeps a socket's frames in order. */
  #call(op: string, input: unknown, context: CallContext, partitions?: number): unknown {
    const core = this.#core();
    if (core.lifetime.isExpired) return core.lifetime.end().then(() => this.#call(op, input, context, partitions));
    // A caller that gives the number of partitions has chosen this object, and may know of a topic that is no more.
    if (partitions !== undefined && partitions !== core.partitions) throw new Moved(1);
    const isChosen = partitions !== undefined || core.partition !== undefined;
    if (!isChosen && (op === "configure" || this.#home.isPartitioned)) return this.#home.call(op, input, context);
    return core.call(op, input, context);
  }

  /** Built on first use, so that data which cannot be opened is an error for each caller rather than a crash. */
  #core(): TopicCore {
    return this.#current ?? this.#reset();
  }

  #reset(): TopicCore {
    const core = new TopicCore({
      ctx: this.ctx,
      env: this.env,
      name: this.#address.topic,
      partition: this.#address.index,
      sockets: this.sockets,
      relays: this.#relays,
      home: this.#home,
      switchboard: this.#switchboard,
      capabilities: CAPABILITIES,
      core: () => this.#core(),
      reset: () => this.#reset(),
    });
    this.#current = core;
    this.#relays.wiped();
    core.configured();
    void core.timers.rearm();
    return core;
  }
}
