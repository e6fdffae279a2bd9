import { randomId } from "../../src/protocol/names.ts";
import { TRUSTED } from "../auth/caller.ts";
import { FRAMES } from "../capabilities.ts";
import type { SharedClaim } from "../live/claim.ts";
import { Forwarder } from "../socket/forwarder.ts";
import { SocketObject } from "../socket/socket-object.ts";
import { Sockets } from "../socket/sockets.ts";
import { TopicRef } from "../topic/ref.ts";
import { addressOf, type Dispatch, HOME, type Report } from "./exchange.ts";
import { oneAtATime } from "./one-at-a-time.ts";

/** How long one answer about the version of presence serves all of a relay's watchers. */
const VERSION_MS = 250;

/**
 * The Durable Object that holds some of a topic's sockets. Export it from your Worker and bind it as `TIDELOG_RELAYS`.
 * It stores nothing: the topic feeds it, and it passes its sockets' requests on.
 */
export class TidelogRelay extends SocketObject {
  readonly #address = addressOf(this.ctx);
  readonly #hub = this.#address.index ?? HOME;
  readonly #topic = new TopicRef(this.env, this.#address.topic, TRUSTED);
  readonly #forwarder = new Forwarder(this.env, this.#address.topic);
  /** The claims that have changed since the report that had `#mark`. */
  readonly #changes = new Map<string, SharedClaim | undefined>();
  #mark: string | undefined;
  #joined: Promise<unknown> | undefined;
  #version: { until: number; answer: Promise<unknown> } | undefined;

  /** @internal */
  protected readonly sockets: Sockets = new Sockets({
    ctx: this.ctx,
    env: this.env,
    topic: this.#address.topic,
    hub: this.#hub,
    frames: FRAMES,
    call: (op, input, context) =>
      op === "presence.version" ? this.#presenceVersion() : this.#forwarder.call(op, input, context),
    claimChanged: ([key, claim]) => {
      this.#changes.set(key, claim);
      if (!claim) void this.#sayChanged();
    },
    left: () => {
      if (this.sockets.size === 0) this.#joined = undefined;
      void this.#sayChanged();
    },
  });

  /** If this fails, the topic finds out when it next calls. */
  readonly #sayChanged = oneAtATime(() =>
    this.#topic.call("relay.changed", { hub: this.#hub, hasClaims: this.#changes.size > 0 }, { idempotent: true }),
  );

  /** @internal The socket is accepted first, so that the topic cannot find this relay empty after it has joined. */
  override fetch(request: Request): Promise<Response> {
    return this.sockets.accept(request, () => {
      this.#joined ??= this.#topic.call("relay.join", { hub: this.#hub }, { idempotent: true }).catch((error) => {
        this.#joined = undefined;
        throw error;
      });
      return this.#joined;
    });
  }

  /** @internal */
  exchange({ news, claimsSince }: Dispatch): Report {
    const { sockets } = this;
    if (news.presence) this.#version = undefined;
    const report = sockets.exchange(news);
    if (claimsSince === undefined) return report;
    sockets.claims.sweep();
    const isAll = claimsSince !== this.#mark;
    this.#mark = randomId();
    report.claims = { mark: this.#mark, isAll, changes: isAll ? sockets.claims.shared() : [...this.#changes] };
    this.#changes.clear();
    return report;
  }

  #presenceVersion(): Promise<unknown> {
    if (!this.#version || Date.now() >= this.#version.until) {
      const answer = this.#topic.call("presence.version", {}, { idempotent: true });
      this.#version = { until: Date.now() + VERSION_MS, answer };
    }
    return this.#version.answer;
  }
}
