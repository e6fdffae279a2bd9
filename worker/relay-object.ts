import { randomId } from "../src/protocol/names.ts";
import { presenceVersion } from "./features/live/index.ts";
import { openGlobalRevocations, refuseIfRevoked } from "./features/revocation/index.ts";
import { FRAMES } from "./features.ts";
import { TRUSTED } from "./kernel/index.ts";
import { CallBudget, FIRST_DEPTH } from "./scale/call-budget.ts";
import { Forwarder } from "./scale/forwarder.ts";
import type { Dispatch, HolderReport } from "./scale/relays/exchange.ts";
import { relayChanged, relayJoined } from "./scale/relays/index.ts";
import { oneAtATime } from "./scale/relays/one-at-a-time.ts";
import { Router } from "./scale/router.ts";
import { addressOf, type Origin } from "./scale/rpc.ts";
import { SocketObject } from "./socket-object.ts";
import { OWN_OBJECT, type SharedClaim, Sockets } from "./transport/index.ts";

/** How long one answer about the version of presence serves all of a relay's watchers. */
const VERSION_MS = 250;

/**
 * The Durable Object that holds some of a topic's sockets. Export it from your Worker and bind it as `TIDELOG_RELAYS`.
 * It stores nothing: the topic feeds it, and it passes its sockets' requests on.
 */
export class TidelogRelay extends SocketObject {
  readonly #address = addressOf(this.ctx);
  readonly #holder = this.#address.index ?? OWN_OBJECT;
  /** @internal */
  protected readonly origin: Origin = { ctx: this.ctx, budget: new CallBudget() };
  readonly #topic = new Router(this.env, this.#address.topic, TRUSTED, this.origin);
  readonly #forwarder = new Forwarder(this.env, this.#address.topic, this.origin);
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
    holder: this.#holder,
    frames: FRAMES,
    revocations: openGlobalRevocations((name) => new Router(this.env, name, TRUSTED, this.origin)),
    refuseIfRevoked: (caller) => refuseIfRevoked(new Router(this.env, this.#address.topic, caller, this.origin)),
    call: (operation, input, context) =>
      operation.name === presenceVersion.name
        ? (this.#presenceVersion() as Promise<never>)
        : this.#forwarder.call(operation, input, context),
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
    this.#topic.call(relayChanged, { hub: this.#holder, hasClaims: this.#changes.size > 0 }),
  );

  /** @internal The socket is accepted first, so that the topic cannot find this relay empty after it has joined. */
  override fetch(request: Request): Promise<Response> {
    this.origin.budget.arrived(FIRST_DEPTH + 1);
    return this.sockets.accept(request, () => {
      this.#joined ??= this.#topic.call(relayJoined, { hub: this.#holder }).then(
        (revocations = []) => this.sockets.revoke(revocations),
        (error) => {
          this.#joined = undefined;
          throw error;
        },
      );
      return this.#joined;
    });
  }

  /** @internal */
  exchange(dispatch: Dispatch): HolderReport {
    const { news, claimsSince } = dispatch;
    const { sockets } = this;
    if (news.presence) this.#version = undefined;
    const report = this.deliver(dispatch);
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
      const answer = this.#topic.call(presenceVersion, {});
      this.#version = { until: Date.now() + VERSION_MS, answer };
    }
    return this.#version.answer;
  }
}
