import { type Coordinate, Moved, needsOneOrder, settled } from "../../contract/index.ts";
import type { Hooks, Signature } from "../../kernel/index.ts";
import { type Placed, partitionCount } from "../placement.ts";
import type { Relays } from "../relays/relays.ts";
import { partitioningOf } from "../router.ts";
import { objectName } from "../rpc.ts";
import { adopt, endPartition } from "./index.ts";

/** How soon a change of settings or a delete that was cut short is taken up again. */
const FINISH_MS = 5000;

/** Stored while the partitions have yet to follow: so it is finished even after a crash, and before anything else. */
type Unfinished = "settings" | "delete";

const STATE_KEY = "unfinished";

/**
 * A partitioned topic's own object. It holds no events: it creates, configures and deletes the partitions, one such
 * change at a time, and tells callers how many there are.
 */
export class Coordinator {
  readonly #topic: () => Placed;
  readonly #relays: Relays;
  #last: Promise<unknown> = Promise.resolve();

  readonly hooks: Hooks = { timers: { partitions: () => this.#inTurn(() => undefined) } };

  constructor(topic: () => Placed, relays: Relays) {
    this.#topic = topic;
    this.#relays = relays;
  }

  /** Whether the topic has partitions, or will have when it is created. */
  get isPartitioned(): boolean {
    return (this.#topic().settings.partitions ?? 1) > 1;
  }

  /** Takes a call that came to the topic's own object, and runs it `here`, or throws `Moved` if the partitions must. */
  route<Input, Result>(operation: Signature<Input, Result>, here: () => Promise<Result>): Promise<Result> {
    const rule = partitioningOf(operation);
    if ("coordinate" in rule) return this.#coordinate(rule.coordinate, here);
    if (!this.isPartitioned || "ownObject" in rule) return here();
    if ("needsOneOrder" in rule) throw needsOneOrder(this.#topic().name, rule.needsOneOrder);
    return this.#redirect(!!rule.creates, here);
  }

  async #redirect<Result>(creates: boolean, here: () => Promise<Result>): Promise<Result> {
    const count = await this.#inTurn(async () => {
      if (creates && !this.#topic().meta && this.#topic().ensure()) await this.#begin("settings");
      return partitionCount(this.#topic());
    });
    // It does not exist, or was deleted while this call waited. If it has been created since, the caller asks again.
    if (count === 1 && partitionCount(this.#topic()) === 1) return here();
    throw new Moved(count);
  }

  #coordinate<Result>(coordinate: Coordinate<Result>, here: () => Promise<Result>): Promise<Result> {
    return coordinate({
      here,
      inTurn: (work) => this.#inTurn(work),
      passOnSettings: () => this.#begin("settings"),
      deleteAll: () => this.#topic().require() && this.#begin("delete"),
      askEach: (operation) => this.#toEach(operation, {}),
    });
  }

  #inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.#last.then(() => this.#finish()).then(work);
    this.#last = Promise.allSettled([result]).then(() => {});
    return result;
  }

  async #begin(change: Unfinished): Promise<void> {
    const topic = this.#topic();
    if (partitionCount(topic) === 1) return change === "delete" ? topic.lifetime.end() : undefined;
    topic.state.set(STATE_KEY, change);
    topic.timers.set("partitions", Date.now() + FINISH_MS);
    await this.#finish();
  }

  async #finish(): Promise<void> {
    const topic = this.#topic();
    const change = topic.state.get<Unfinished>(STATE_KEY);
    if (change === "settings") {
      const { settings } = topic.require();
      const { revocations } = topic.access;
      const adoption = { settings, partitions: partitionCount(topic), hubs: this.#relays.inUse };
      await this.#toEach(adopt, { ...adoption, ...(revocations.length > 0 && { revocations }) });
      topic.state.set(STATE_KEY, undefined);
    } else if (change === "delete") {
      await this.#toEach(endPartition, {});
      await topic.lifetime.end();
    }
  }

  /** A topic with one log has no partitions to call. */
  #toEach<Input, Result>(operation: Signature<Input, Result>, input: Input): Promise<Result[]> {
    const topic = this.#topic();
    const call = (_: unknown, partition: number): Promise<Result> =>
      topic.reach(objectName(topic.name, partition)).call(operation, input, { idempotent: true });
    return settled(Array.from({ length: topic.meta?.partitions ?? 0 }, call));
  }
}
