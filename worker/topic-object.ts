import { Moved, type Operation, type OperationContext } from "./contract/index.ts";
import { openGlobalRevocations } from "./features/revocation/index.ts";
import { FEATURES, FRAMES, OPERATIONS, SETTINGS, TABLES } from "./features.ts";
import { type Given, type GlobalRevocations, type Signature, toPublicError, unknownCall } from "./kernel/index.ts";
import { CallBudget, FIRST_DEPTH } from "./scale/call-budget.ts";
import { Forwarder } from "./scale/forwarder.ts";
import { Coordinator } from "./scale/partitions/coordinator.ts";
import { partitionCount } from "./scale/placement.ts";
import type { Dispatch, HolderReport } from "./scale/relays/exchange.ts";
import { Relays } from "./scale/relays/relays.ts";
import { isAboutResidence, Residence } from "./scale/residence.ts";
import { partitioningOf } from "./scale/router.ts";
import { type Answer, addressOf, type Call, type Origin, toAnswer } from "./scale/rpc.ts";
import { TopicScope } from "./scale/topic-scope.ts";
import { SocketObject } from "./socket-object.ts";
import { callerOf, OWN_OBJECT, placedOn, refusedUpgrade, Sockets } from "./transport/index.ts";

/** The Durable Object that is one topic, or one partition of a topic. Export it from your Worker and bind it as `TIDELOG_TOPICS`. */
export class TidelogTopic extends SocketObject {
  readonly #address = addressOf(this.ctx);
  #current: TopicScope | undefined;

  /** @internal */
  protected readonly origin: Origin = {
    ctx: this.ctx,
    budget: new CallBudget(() => this.#topic().timers.set("calls", Date.now())),
    answer: (...call) => toAnswer(() => this.#receive(...call)),
  };

  readonly #revocations: GlobalRevocations = openGlobalRevocations((name) => this.#topic().reach(name));

  /** @internal */
  protected readonly sockets: Sockets = new Sockets({
    ctx: this.ctx,
    env: this.env,
    topic: this.#address.topic,
    holder: OWN_OBJECT,
    frames: FRAMES,
    revocations: this.#revocations,
    refuseIfRevoked: (caller) => this.#topic().access.check(caller),
    call: async (operation, input, context) =>
      this.#coordinator.isPartitioned && "spread" in partitioningOf(operation)
        ? this.#forwarder.call(operation, input, context)
        : this.#run(operation, input, context),
    claimChanged: (change) => {
      void this.#topic().claimed();
      this.#relays.ownClaimChanged(change);
    },
    left: (connection) => this.#topic().left(connection),
  });

  readonly #relays: Relays = new Relays(() => this.#topic(), this.sockets);
  readonly #coordinator = new Coordinator(() => this.#topic(), this.#relays);
  readonly #forwarder: Forwarder = new Forwarder(this.env, this.#address.topic, this.origin);
  readonly #lasting = new Map<object, unknown>();

  /** @internal */
  call(...call: Call): Promise<Answer> {
    this.origin.budget.arrived(call[5] ?? FIRST_DEPTH + 1);
    return toAnswer(() => this.#receive(...call));
  }

  /** @internal Takes a socket, or says which relay is to. */
  override async fetch(request: Request): Promise<Response> {
    this.origin.budget.arrived(FIRST_DEPTH + 1);
    try {
      const admitted = this.#topic().use(Residence).admit(false);
      if (admitted) await admitted;
      this.#topic().access.check(callerOf(request));
      const holder = await this.#relays.place();
      this.#topic().count("connections", 1);
      return holder === OWN_OBJECT ? await this.sockets.accept(request) : placedOn(holder);
    } catch (error) {
      return refusedUpgrade(toPublicError(error));
    }
  }

  /** @internal Updates from a partition, for the sockets that were here before the topic was created. */
  exchange(dispatch: Dispatch): HolderReport {
    return this.deliver(dispatch);
  }

  /** @internal */
  override alarm(): Promise<void> {
    this.origin.budget.arrived(FIRST_DEPTH);
    return this.#topic().alarm();
  }

  #receive(...[op, input, caller, lines = [], partitions, depth]: Call): Promise<unknown> {
    const operation = OPERATIONS.get(op);
    if (!operation) throw unknownCall(op);
    if (depth !== undefined || !operation.parse) return this.#run(operation, input, { caller, lines }, partitions);
    // The first release gives no depth, and passes on what clients send unchecked. Only a spread adds to it.
    const { op: _op, ref: _ref, ...given } = (input ?? {}) as Given;
    const checked = { ...(partitions && given), ...operation.parse(given, lines) };
    return this.#run(operation, checked, { caller, lines }, partitions);
  }

  /** The operation starts in the same turn, unless it is held for an expiry, a backup or a jurisdiction: that keeps a socket's frames in order. */
  #run<Input, Result>(
    operation: Signature<Input, Result>,
    input: Input,
    context: OperationContext,
    partitions?: number,
  ): Promise<Result> {
    const topic = this.#topic();
    topic.access.check(context.caller);
    if (topic.lifetime.isExpired)
      return topic.lifetime.end().then(() => this.#run(operation, input, context, partitions));
    if (!operation.whileRestoring) topic.restoring.refuseIfUnderWay();
    const admitted =
      (!operation.whileRestoring && topic.dumps.paused) ||
      (!isAboutResidence(operation) && topic.use(Residence).admit(operation.effect === "write"));
    if (admitted) return admitted.then(() => this.#run(operation, input, context, partitions));
    // A caller that gives the number of partitions has chosen this object, and may know of a topic that is no more.
    if (partitions !== undefined && partitions !== partitionCount(topic)) throw new Moved(1);
    const here = (): Promise<Result> => this.#topic().run(operation as Operation<Input, Result>, input, context);
    return partitions !== undefined || topic.partition !== undefined
      ? here()
      : this.#coordinator.route(operation, here);
  }

  /** Built on first use, so that data which cannot be opened is an error for each caller rather than a crash. */
  #topic(): TopicScope {
    return this.#current ?? this.#reset();
  }

  #reset(): TopicScope {
    const topic = new TopicScope({
      ctx: this.ctx,
      env: this.env,
      name: this.#address.topic,
      revocations: this.#revocations,
      tables: TABLES,
      settings: SETTINGS,
      current: () => this.#topic(),
      reset: () => this.#reset(),
      partition: this.#address.index,
      sockets: this.#relays,
      origin: this.origin,
      lasting: this.#lasting,
    });
    this.#current = topic;
    topic.start([this.#coordinator.hooks, ...FEATURES.flatMap(({ hooks }) => hooks?.(topic) ?? [])]);
    return topic;
  }
}
