import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { formatOffset, type Offset, START } from "../../src/protocol/offset.ts";
import type { TopicSettings } from "../../src/protocol/settings.ts";
import type { Call, CallContext, Capability, Count, Part, Timer } from "../capability.ts";
import { mediaTypeOf } from "../http/body.ts";
import { unknownCall } from "../http/problem.ts";
import type { Switchboard } from "../live/switchboard.ts";
import { Appender } from "../log/appender.ts";
import { ID_TABLES } from "../log/ids.ts";
import { LOG_TABLES, Log } from "../log/log.ts";
import type { TidelogEnv } from "../options.ts";
import type { Home } from "../partitions/home.ts";
import type { Relays } from "../relay/relays.ts";
import type { Sockets } from "../socket/sockets.ts";
import { Lifetime } from "./lifetime.ts";
import { JSON_TYPE, type Meta, newGeneration } from "./meta.ts";
import { declaredSettings } from "./settings.ts";
import { STATE_TABLES, State } from "./state.ts";
import { Tables } from "./tables.ts";
import { Timers } from "./timers.ts";

/** What outlives a delete of the topic. */
export interface Host {
  ctx: DurableObjectState;
  env: TidelogEnv;
  name: string;
  partition: number | undefined;
  sockets: Sockets;
  relays: Relays;
  home: Home;
  switchboard: Switchboard;
  capabilities: Capability[];
  /** The core that is in use now. */
  core(): TopicCore;
  /** Replaces it with one that has nothing in memory. */
  reset(): TopicCore;
}

/** What the parts of one topic share. A delete replaces it, and all parts with it. */
export class TopicCore {
  readonly ctx: DurableObjectState;
  readonly env: TidelogEnv;
  /** The topic's name, in each of its partitions too. */
  readonly name: string;
  /** Which partition this object is. A partitioned topic's own object is none of them, and its log stays empty. */
  readonly partition: number | undefined;
  readonly sql: SqlStorage;
  readonly sockets: Sockets;
  readonly relays: Relays;
  readonly home: Home;
  readonly switchboard: Switchboard;
  readonly tables: Tables;
  readonly state: State;
  readonly timers: Timers;
  readonly log: Log;
  readonly appender: Appender;
  readonly lifetime: Lifetime;
  readonly parts: Part[];
  readonly #host: Host;
  readonly #calls: Map<string, Call>;
  #settings: { of: Meta | undefined; merged: TopicSettings } | undefined;

  constructor(host: Host) {
    this.#host = host;
    this.ctx = host.ctx;
    this.env = host.env;
    this.name = host.name;
    this.partition = host.partition;
    this.sockets = host.sockets;
    this.home = host.home;
    this.relays = host.relays;
    this.switchboard = host.switchboard;
    this.sql = host.ctx.storage.sql;
    this.tables = new Tables(host.ctx.storage);
    this.tables.upgrade([
      STATE_TABLES,
      LOG_TABLES,
      ID_TABLES,
      ...host.capabilities.flatMap(({ tables }) => tables ?? []),
    ]);
    this.state = new State(this.sql, this.tables);
    this.timers = new Timers(host.ctx.storage, this.state);
    this.log = new Log(this.sql, this.tables, this.state);
    this.appender = new Appender(this);
    this.lifetime = new Lifetime(this, host);
    this.parts = [this.lifetime.part, ...host.capabilities.flatMap(({ part }) => part?.(this) ?? [])];
    this.#calls = new Map(this.parts.flatMap(({ calls }) => Object.entries(calls ?? {})));
  }

  /** False once the topic has been deleted. Work that awaited anything must check before it writes. */
  get isCurrent(): boolean {
    return this.#host.core() === this;
  }

  /** `undefined` while the topic does not exist. */
  get meta(): Meta | undefined {
    return this.state.get<Meta>("meta");
  }

  get settings(): TopicSettings {
    const { meta } = this;
    if (!this.#settings || this.#settings.of !== meta) {
      const merged = { ...declaredSettings(this.name), ...meta?.settings };
      // What is declared later cannot move a topic's events.
      if (meta && (merged.partitions ?? 1) !== this.partitions) merged.partitions = this.partitions;
      this.#settings = { of: meta, merged };
    }
    return this.#settings.merged;
  }

  /** How many logs the topic has. One that does not exist yet has a single, empty one. */
  get partitions(): number {
    return this.meta?.partitions ?? 1;
  }

  get isJson(): boolean {
    const type = this.meta?.contentType ?? JSON_TYPE;
    return type === JSON_TYPE || mediaTypeOf(type) === JSON_TYPE;
  }

  get tail(): Offset {
    return this.offsetAt(this.log.tail);
  }

  offsetAt(position: number): Offset {
    const { meta } = this;
    return meta ? formatOffset(meta.generation, position) : START;
  }

  /** The topic's meta, or a refusal if there is no topic. */
  require(): Meta {
    this.lifetime.refuseIfRetired();
    const { meta } = this;
    if (!meta) throw new TidelogError("not_found", `There is no topic ${quote(this.name)}`);
    return meta;
  }

  /** Refuses a topic that holds bytes rather than JSON messages. One that does not exist yet will hold JSON. */
  requireJson(): void {
    if (this.isJson) return;
    const message = `${quote(this.name)} holds ${quote(this.meta?.contentType)}, not events: use it at /v1/stream/`;
    throw new TidelogError("wrong_content_type", message);
  }

  /** Creates the topic unless it exists. */
  ensure(initial: Partial<Meta> = {}): Meta {
    if (this.meta) return this.meta;
    this.lifetime.refuseIfRetired();
    this.lifetime.refuseIfForking();
    const meta: Meta = {
      generation: newGeneration(),
      contentType: JSON_TYPE,
      createdAt: Date.now(),
      settings: {},
      ...initial,
    };
    const { partitions = 1 } = { ...declaredSettings(this.name), ...meta.settings };
    if (partitions > 1) meta.partitions ??= partitions;
    this.transaction(() => {
      if (!meta.fork && this.tables.has(LOG_TABLES)) this.log.clear();
      this.tables.open(LOG_TABLES);
      this.state.set("meta", meta);
      this.configured();
    });
    return meta;
  }

  update(change: Partial<Meta>): void {
    this.state.set("meta", { ...this.require(), ...change });
  }

  configured(): void {
    if (this.meta) for (const part of this.parts) part.configured?.();
  }

  /** Runs `work` atomically; it may be nested. If it throws, what the core holds in memory is rolled back too. */
  transaction<T>(work: () => T): T {
    try {
      return this.ctx.storage.transactionSync(work);
    } catch (error) {
      this.tables.forget();
      this.state.forget();
      this.log.forget();
      throw error;
    }
  }

  readonly count: Count = (name, amount, label) => {
    for (const part of this.parts) part.counted?.(name, amount, label);
  };

  /** Runs a request that brings this many events. If it is refused as a whole, they are counted as refusals. */
  async countRefusals<T>(events: number, request: () => T): Promise<Awaited<T>> {
    try {
      return await request();
    } catch (error) {
      if (error instanceof TidelogError) this.count("refusals", events, error.code);
      throw error;
    }
  }

  call(op: string, input: unknown, context: CallContext): unknown {
    const call = this.#calls.get(op);
    if (!call) throw unknownCall(op);
    return call(input as never, context);
  }

  alarm(): Promise<void> {
    const timers = new Map<string, Timer>(this.parts.flatMap((part) => Object.entries(part.timers ?? {})));
    return this.timers.run(timers, () => this.isCurrent);
  }
}
