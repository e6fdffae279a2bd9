import { quote, TidelogError } from "../../src/protocol/errors.ts";
import type { TopicInfo } from "../../src/protocol/settings.ts";
import { TRUSTED } from "../auth/caller.ts";
import type { CallContext } from "../capability.ts";
import { HOME, objectName } from "../relay/exchange.ts";
import type { TopicCore } from "../topic/core.ts";
import type { Meta } from "../topic/meta.ts";
import { TopicRef } from "../topic/ref.ts";
import { Moved, needsOneOrder, settled, sum } from "./logs.ts";
import { CREATING, featureOf, SPREADS, staysAtHome } from "./spread.ts";

/** How soon a change of settings or a delete that was cut short is taken up again. */
const FINISH_MS = 5000;

/** What a partition is to be. */
export interface Adoption extends Pick<Meta, "settings" | "partitions"> {
  /** The objects that hold the topic's sockets now. */
  hubs: number[];
}

/** Stored while the partitions have yet to follow: so it is finished even after a crash, and before anything else. */
type Unfinished = "settings" | "delete";

const STATE_KEY = "unfinished";

/**
 * A partitioned topic's own object. It holds no events: it creates, configures and deletes the partitions, one such
 * change at a time, and tells callers how many there are.
 */
export class Home {
  readonly #core: () => TopicCore;
  #last: Promise<unknown> = Promise.resolve();

  constructor(core: () => TopicCore) {
    this.#core = core;
  }

  /** Whether the topic has partitions, or will have when it is created. */
  get isPartitioned(): boolean {
    return (this.#core().settings.partitions ?? 1) > 1;
  }

  /** Takes any call to a partitioned topic, and any `configure`. It throws `Moved` for what the partitions answer. */
  async call(op: string, input: unknown, context: CallContext): Promise<unknown> {
    const here = (): unknown => this.#core().call(op, input, context);
    switch (op) {
      case "configure":
        return this.#describe(await this.#inTurn(() => this.#configure(input as object, here)));
      case "info":
        return this.#describe(await this.#inTurn(here));
      case "renew":
        return this.#describe(await this.#inTurn(here), op);
      case "delete":
        return this.#inTurn(() => this.#core().require() && this.#begin("delete"));
    }
    if (staysAtHome(op)) return here();
    if (!SPREADS.has(op)) throw needsOneOrder(this.#core().name, featureOf(op));
    const partitions = await this.#inTurn(async () => {
      if (!this.#core().meta && CREATING.has(op) && this.#core().ensure().partitions) await this.#begin("settings");
      return this.#core().partitions;
    });
    // It does not exist, or was deleted while this call waited. If it has been created since, the caller asks again.
    if (partitions === 1 && this.#core().partitions === 1) return here();
    throw new Moved(partitions);
  }

  /** The timer. */
  finish(): Promise<undefined> {
    return this.#inTurn(() => undefined);
  }

  #inTurn<T>(work: () => T): Promise<Awaited<T>> {
    const result = this.#last.then(() => this.#finish()).then(work) as Promise<Awaited<T>>;
    this.#last = result.catch(() => {});
    return result;
  }

  async #configure(change: { partitions?: unknown }, apply: () => unknown): Promise<unknown> {
    const core = this.#core();
    if (core.meta && "partitions" in change && Number(change.partitions ?? 1) !== core.partitions) {
      const message = `${quote(core.name)} has ${core.partitions} partition(s), and that is fixed when a topic is created: use a new topic`;
      throw new TidelogError("conflict", message);
    }
    const info = apply();
    if (core.partitions > 1) await this.#begin("settings");
    return info;
  }

  #begin(change: Unfinished): Promise<void> {
    const { state, timers } = this.#core();
    state.set(STATE_KEY, change);
    timers.set("partitions", Date.now() + FINISH_MS);
    return this.#finish();
  }

  async #finish(): Promise<void> {
    const core = this.#core();
    const change = core.state.get<Unfinished>(STATE_KEY);
    if (change === "settings") {
      const hubs = core.sockets.size > 0 ? [HOME, ...core.relays.hubs] : core.relays.hubs;
      const adoption: Adoption = { settings: core.require().settings, partitions: core.partitions, hubs };
      await this.#toEach("partitions.adopt", adoption);
      core.state.set(STATE_KEY, undefined);
    } else if (change === "delete") {
      await this.#toEach("partitions.end");
      await core.lifetime.end();
    }
  }

  /** The home's figures with the partitions' added in, which they give as the result of `op`. */
  async #describe(own: unknown, op = "info"): Promise<unknown> {
    if (this.#core().partitions === 1) return own;
    const info = own as TopicInfo;
    const shares = await this.#toEach<TopicInfo>(op);
    return {
      ...info,
      earliest: shares.map(({ earliest }) => earliest).join("."),
      tail: shares.map(({ tail }) => tail).join("."),
      events: sum(shares, ({ events }) => events),
      bytes: sum(shares, ({ bytes }) => bytes),
      databaseBytes: sum([info, ...shares], ({ databaseBytes }) => databaseBytes),
    };
  }

  #toEach<Result>(op: string, input?: object): Promise<Result[]> {
    const { env, name, partitions } = this.#core();
    const call = (_: unknown, partition: number): Promise<Result> =>
      new TopicRef(env, objectName(name, partition), TRUSTED).call(op, input, { idempotent: true });
    return settled(Array.from({ length: partitions }, call));
  }
}
