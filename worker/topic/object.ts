import { DurableObject } from "cloudflare:workers";
import { toProblem } from "../../src/protocol/errors.ts";
import type { Caller } from "../auth/caller.ts";
import { CAPABILITIES, FRAMES } from "../capabilities.ts";
import type { CallContext } from "../capability.ts";
import { toPublicError } from "../http/problem.ts";
import type { TidelogEnv } from "../options.ts";
import { Sockets } from "../socket/sockets.ts";
import { TopicCore } from "./core.ts";
import type { Answer } from "./ref.ts";

/** The Durable Object that is one topic. Export it from your Worker and bind it as `TIDELOG_TOPICS`. */
export class TidelogTopic extends DurableObject<TidelogEnv> {
  readonly #name = this.ctx.id.name ?? "";
  #current: TopicCore | undefined;

  readonly #sockets = new Sockets({
    ctx: this.ctx,
    env: this.env,
    topic: this.#name,
    frames: FRAMES,
    call: (op, input, context) => this.#call(op, input, context),
    tail: () => ({ tail: this.#core().tail, closed: this.#core().meta?.closed }),
    left: (peer) => {
      for (const part of this.#core().parts) part.left?.(peer);
    },
  });

  /** @internal The one RPC method. An error crosses RPC without its members, so it is returned as data. */
  async call(op: string, input: unknown, caller: Caller, lines: string[] = []): Promise<Answer> {
    try {
      return { result: await this.#call(op, input, { caller, lines }) };
    } catch (error) {
      return { error: toProblem(toPublicError(error)) };
    }
  }

  /** @internal */
  override fetch(request: Request): Response {
    return this.#sockets.accept(request);
  }

  /** @internal */
  override webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    return this.#sockets.receive(socket, message);
  }

  /** @internal */
  override webSocketClose(socket: WebSocket): void {
    this.#sockets.closed(socket);
  }

  /** @internal */
  override webSocketError(socket: WebSocket): void {
    this.#sockets.closed(socket);
  }

  /** @internal */
  override alarm(): Promise<void> {
    return this.#core().alarm();
  }

  /** Reaches its part in the same turn, unless the topic has expired: that keeps a socket's frames in order. */
  #call(op: string, input: unknown, context: CallContext): unknown {
    const core = this.#core();
    if (core.lifetime.isExpired) return core.lifetime.end().then(() => this.#call(op, input, context));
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
      name: this.#name,
      sockets: this.#sockets,
      capabilities: CAPABILITIES,
      core: () => this.#core(),
      reset: () => this.#reset(),
    });
    this.#current = core;
    core.configured();
    void core.timers.rearm();
    return core;
  }
}
