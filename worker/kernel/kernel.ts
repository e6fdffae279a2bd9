import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { formatOffset, type Offset, START } from "../../src/protocol/offset.ts";
import type { TopicSettings } from "../../src/protocol/settings.ts";
import type { GlobalRevocations } from "./access/global-revocations.ts";
import { TopicAccess } from "./access/topic-access.ts";
import { Admission } from "./admission/admission.ts";
import { ID_TABLES, idHooks } from "./admission/ids.ts";
import { PRODUCER_TABLES, Producer, producerHooks } from "./admission/producers.ts";
import { Room } from "./admission/room.ts";
import { Dumps } from "./backup/dumps.ts";
import { Restoring } from "./backup/restoring.ts";
import { type TidelogEnv, workerOptions } from "./env.ts";
import { storageFull } from "./errors.ts";
import { type Count, type HookLists, type Hooks, listHooks, type MessageUse } from "./hooks.ts";
import { Lifetime } from "./lifetime.ts";
import { ERASURE_TABLES, Erasures } from "./log/erasures.ts";
import { LOG_TABLES, Log } from "./log/log.ts";
import type { Message } from "./log/message.ts";
import { JSON_TYPE, type Meta, mediaTypeOf, newGeneration } from "./meta.ts";
import { type CallContext, checkCall, type Signature } from "./operation.ts";
import { type Check, checkSettings, declaredSettings } from "./settings.ts";
import { Cache } from "./storage/cache.ts";
import { STATE_TABLES, State } from "./storage/state.ts";
import { type TableSet, Tables } from "./storage/tables.ts";
import { Timers } from "./storage/timers.ts";
import type { Offer, Topic, Write } from "./topic.ts";

export const KERNEL_TABLES: TableSet[] = [STATE_TABLES, LOG_TABLES, ID_TABLES, PRODUCER_TABLES, ERASURE_TABLES];

/** What the kernel needs of the object that it runs in. */
export interface KernelHost {
  ctx: DurableObjectState;
  env: TidelogEnv;
  name: string;
  revocations: GlobalRevocations;
  /** The tables and settings of all features. */
  tables: TableSet[];
  settings: Record<string, Check>;
  /** The kernel that is in use now. */
  current(): Topic;
  /** Replaces it with one that has nothing in memory. */
  reset(): Topic;
}

/** Storage, the log, admission and timers, put together as one topic. */
export class Kernel implements Topic {
  readonly name: string;
  readonly env: TidelogEnv;
  readonly sql: SqlStorage;
  readonly tables: Tables;
  readonly state: State;
  readonly cache: Cache = new Cache();
  readonly log: Log;
  readonly erasures: Erasures;
  readonly timers: Timers;
  readonly lifetime: Lifetime;
  readonly access: TopicAccess;
  readonly dumps: Dumps;
  readonly restoring: Restoring;
  hooks: HookLists = listHooks([]);
  readonly #host: KernelHost;
  readonly #room = new Room(this);
  readonly #admission = new Admission(this, this.#room);
  /** What `onRollback` was given, while a transaction is running. */
  #undo: (() => void)[] | undefined;
  #settings: { of: Meta | undefined; under: object; merged: TopicSettings } | undefined;
  #options: object = workerOptions();

  constructor(host: KernelHost) {
    const { storage } = host.ctx;
    this.#host = host;
    this.name = host.name;
    this.env = host.env;
    this.sql = storage.sql;
    this.tables = new Tables(storage);
    const sets = [...KERNEL_TABLES, ...host.tables];
    this.tables.upgrade(sets);
    this.state = new State(this.sql, this.tables);
    this.timers = new Timers(storage, this.state);
    this.log = new Log(this.sql, this.tables, this.state, this.cache, () => Producer.fileReceipts(this));
    this.erasures = new Erasures(this.sql, this.tables, this.state, this.log);
    this.lifetime = new Lifetime(this, host.ctx, host.reset);
    this.dumps = new Dumps(this, sets);
    this.restoring = new Restoring(this, sets, host);
    this.access = new TopicAccess(this.state, host.revocations, (revocation) => {
      for (const revoked of this.hooks.revoked) revoked(revocation);
    });
  }

  /** Call it once, with every feature's hooks. */
  start(hooks: Hooks[]): void {
    const own = [this.restoring.hooks, this.lifetime.hooks, this.#room.hooks, idHooks(this), producerHooks(this)];
    // Backups come last, so that an erasure also ends one that began while the features were erasing.
    this.hooks = listHooks([...own, ...hooks, this.dumps.hooks]);
    this.#configured();
    void this.timers.rearm();
  }

  /** Runs an operation, with what its right and its effect call for. It starts in the same turn. */
  async run<Input, Result, Context extends CallContext>(
    operation: Signature<Input, Result, this, Context>,
    input: Input,
    context: Context,
  ): Promise<Result> {
    const { effect } = operation;
    try {
      this.#followOptions();
      checkCall(operation, this.name, input, context);
      if (effect === "read" || effect === "wait") this.lifetime.touch();
      const result = await operation.run(this, input, context);
      if (effect === "write" && this.isCurrent) this.lifetime.touch();
      return result;
    } catch (error) {
      const isRefusal = effect === "write" && error instanceof TidelogError;
      if (isRefusal) this.count("refusals", operation.events?.(input) ?? context.lines.length, error.code);
      throw error;
    }
  }

  alarm(): Promise<void> {
    this.#followOptions();
    return this.timers.run(new Map(this.hooks.timers.flatMap(Object.entries)), () => this.isCurrent);
  }

  get isCurrent(): boolean {
    return this.#host.current() === this;
  }

  get meta(): Meta | undefined {
    return this.state.get<Meta>("meta");
  }

  get settings(): TopicSettings {
    const { meta } = this;
    const under = workerOptions();
    if (this.#settings?.under !== under || this.#settings.of !== meta) {
      this.#settings = { of: meta, under, merged: { ...declaredSettings(this.name), ...meta?.settings } };
      for (const adjust of this.hooks.adjustSettings) adjust(this.#settings.merged);
    }
    return this.#settings.merged;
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

  require(): Meta {
    if (this.meta) return this.meta;
    for (const check of this.hooks.checkName) check();
    throw new TidelogError("not_found", `There is no topic ${quote(this.name)}`);
  }

  requireJson(): void {
    if (this.isJson) return;
    const message = `${quote(this.name)} holds ${quote(this.meta?.contentType)}, not events: use it at /v1/stream/`;
    throw new TidelogError("wrong_content_type", message);
  }

  requireRoom(): void {
    if (!this.#room.make()) throw storageFull();
  }

  ensure(initial: Partial<Meta> = {}): Meta {
    if (this.meta) return this.meta;
    for (const check of this.hooks.checkName) check();
    this.lifetime.refuseIfReserved();
    const meta = {
      generation: newGeneration(),
      contentType: JSON_TYPE,
      createdAt: Date.now(),
      settings: {},
      ...initial,
    };
    for (const complete of this.hooks.creating) complete(meta);
    this.transaction(() => {
      if (!meta.fork && this.tables.has(LOG_TABLES)) this.log.clear();
      this.tables.open(LOG_TABLES);
      this.state.set("meta", meta);
      this.#configured();
    });
    return meta;
  }

  update(change: Partial<Meta>): void {
    this.state.set("meta", { ...this.require(), ...change });
  }

  renew(): void {
    const { generation, fork } = this.require();
    this.flush();
    this.update({ generation: newGeneration(generation), fork: fork && { ...fork, lineage: [] } });
  }

  configure(change: object): void {
    const settings = checkSettings({ ...this.meta?.settings, ...change }, this.#host.settings);
    for (const check of this.hooks.checkSettings) check({ ...declaredSettings(this.name), ...settings }, change);
    this.applySettings({ settings });
  }

  /** Takes settings that have been checked. The rest of `initial` is for a topic that does not exist yet. */
  applySettings(initial: Pick<Meta, "settings">): void {
    this.flush();
    this.transaction(() => {
      this.ensure(initial);
      this.update({ settings: initial.settings });
      this.#configured();
    });
  }

  transaction<T>(work: () => T): T {
    const outer = this.#undo;
    const undo = outer ?? [];
    const before = undo.length;
    this.#undo = undo;
    try {
      return this.#host.ctx.storage.transactionSync(work);
    } catch (error) {
      for (const each of [this.tables, this.state, this.log]) each.forget();
      for (const each of undo.splice(before)) each();
      throw error;
    } finally {
      this.#undo = outer;
    }
  }

  onRollback(undo: () => void): void {
    this.#undo?.push(undo);
  }

  write<T>(context: CallContext, work: (write: Write) => T, offer: Offer = {}): Promise<T> {
    return this.#admission.write(context, work, offer);
  }

  flush(): void {
    this.#admission.flush();
  }

  rehearse(messages: Message[], context: CallContext): Promise<void> {
    return this.#admission.rehearse(messages, context);
  }

  pass(messages: Message[], context: CallContext, use: MessageUse): void | Promise<void> {
    return this.#admission.pass(messages, context, use);
  }

  readonly count: Count = (name, amount, label) => {
    for (const counted of this.hooks.counted) counted(name, amount, label);
  };

  /** A development server runs `createWorker` again when a file is edited, and keeps the objects that are awake. */
  #followOptions(): void {
    if (this.#options === workerOptions()) return;
    this.#options = workerOptions();
    this.#configured();
  }

  #configured(): void {
    if (this.meta) for (const configured of this.hooks.configured) configured();
  }
}
