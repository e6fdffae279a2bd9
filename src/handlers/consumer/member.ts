import { messageOf, TidelogError } from "../../protocol/errors.ts";
import { type Ack, MAX_ERROR_CHARS, type PullRequest, type PullResult } from "../../protocol/groups.ts";
import { MAX_FRAME_EVENTS } from "../../protocol/limits.ts";
import type { Offset } from "../../protocol/offset.ts";
import { monotonicNow } from "../clock.ts";
import { startTimer } from "../deadline.ts";
import { Acks, type SendAcks } from "./acks.ts";
import { Deliveries } from "./deliveries.ts";
import { MAX_AHEAD_CHARS, MAX_AHEAD_EVENTS } from "./limits.ts";
import type { Plan } from "./options.ts";
import { Task } from "./task.ts";

/** A member's way to its group, and who hears how it fares. */
export interface GroupLink {
  /** Resolves when there are deliveries, or when it is worth asking again. */
  pull(request: PullRequest): Promise<PullResult<string>>;
  ack: SendAcks;
  failed(task: Task, error: unknown): void;
  /** The lease went before the ack, so the event is delivered again. */
  lost(task: Task): void;
  /** The member cannot go on, and has halted. */
  broke(error: unknown): void;
}

/** A member fetches about as much as it can handle in this long, so that the next pull overlaps the handling. */
const AHEAD_MS = 100;
/** What has waited this long for a handler goes back, for other members. */
const PATIENCE_MS = 1000;

function ignore(): void {}

/** One member of a group: it pulls, runs handlers, keeps leases alive and acks. It serves pages and the Worker alike. */
export class Member {
  readonly #plan: Plan;
  readonly #link: GroupLink;
  readonly #run: (tasks: Task[]) => Promise<void>;
  readonly #deliveries = new Deliveries();
  readonly #acks: Acks;
  /** By offset, the tasks that a handler has been given and whose outcome the topic has not confirmed. */
  readonly #started = new Map<Offset, Task>();
  #state: "working" | "finishing" | "halted" = "working";
  #running = 0;
  /** Events that unanswered pulls have asked for. */
  #asked = 0;
  /** The last pull got all that it asked for. */
  #hasBacklog = false;
  /** A pull is waiting for the topic to say what has become of leases that are in doubt. */
  #isPullDeferred = false;
  /** A moving average of a handler call's time. */
  #callMs: number | undefined;
  #stopHeartbeat: (() => void) | undefined;
  #stopGathering: (() => void) | undefined;
  #finished = ignore;

  constructor(plan: Plan, link: GroupLink, run: (tasks: Task[]) => Promise<void>) {
    this.#plan = plan;
    this.#link = link;
    this.#run = run;
    this.#acks = new Acks(link.ack, (error) => this.#break(error));
  }

  start(): void {
    this.#review();
  }

  /** Takes no more, and gives back what has not started. Resolves when the handlers that are running have finished. */
  finish(): Promise<void> {
    if (this.#state === "working") this.#state = "finishing";
    this.#giveBackWaiting();
    return new Promise((resolve) => {
      this.#finished = resolve;
      this.#review();
    });
  }

  flush(): Promise<void> {
    return this.#acks.flush();
  }

  /** Stops at once. Handlers' signals abort, and their leases run out. */
  halt(reason: Error): void {
    this.#state = "halted";
    this.#stopHeartbeat?.();
    this.#stopGathering?.();
    for (const task of this.#deliveries.tasks) task.abort?.(reason);
    this.#finished();
  }

  #break(error: unknown): void {
    if (this.#state === "halted") return;
    this.halt(error as Error);
    this.#link.broke(error);
  }

  #review(): void {
    if (this.#state === "working") {
      this.#startHandlers();
      this.#pullIfRoom();
    } else if (this.#running === 0 || this.#state === "halted") {
      this.#stopHeartbeat?.();
      this.#stopGathering?.();
      this.#finished();
    }
    if (this.#deliveries.tasks.size === 0) {
      // An object is billed for as long as it has a timer.
      this.#stopHeartbeat?.();
      this.#stopHeartbeat = undefined;
    }
    // A handler is idle, and what it could do next may be waiting for these acks.
    if (this.#running < this.#plan.concurrency && this.#acks.size > 0) void this.#acks.flush();
  }

  #startHandlers(): void {
    const { concurrency, size, waitMs } = this.#plan;
    while (this.#running < concurrency && this.#state === "working") {
      const now = monotonicNow();
      const { count, since } = this.#deliveries.peek(size);
      if (count === 0) return;
      this.#stopGathering?.();
      if (count < size && since + waitMs > now && this.#deliveries.chars < MAX_AHEAD_CHARS) {
        this.#stopGathering = startTimer(since + waitMs - now, () => this.#review());
        return;
      }
      const tasks = this.#deliveries.take(size);
      // A page that was frozen or asleep wakes with leases that may have gone to others.
      if (tasks.some((task) => task.lease.isInDoubt)) for (const task of tasks) this.#abandon(task);
      else void this.#handle(tasks, now);
    }
  }

  #abandon(task: Task): void {
    this.#giveBack([task, ...this.#deliveries.dropKey(task)]);
    this.#deliveries.finish(task);
    this.#forget(task);
  }

  #forget(task: Task): void {
    if (this.#started.get(task.delivery.offset) === task) this.#started.delete(task.delivery.offset);
  }

  async #handle(tasks: Task[], startedAt: number): Promise<void> {
    this.#running++;
    for (const task of tasks) this.#started.set(task.delivery.offset, task);
    await this.#run(tasks);
    this.#running--;
    if (this.#state === "halted") return;
    const took = monotonicNow() - startedAt;
    this.#callMs = 0.8 * (this.#callMs ?? took) + 0.2 * took;
    let failedKeys: Set<unknown> | undefined;
    for (const task of tasks) {
      const key = task.event?.partitionkey;
      if (key != null && failedKeys?.has(key)) {
        this.#abandon(task);
        continue;
      }
      task.duration = took / tasks.length;
      this.#report(task);
      if (task.verdict && task.verdict.outcome !== "reject") {
        failedKeys = (failedKeys ?? new Set()).add(key);
        this.#giveBack(this.#deliveries.dropKey(task));
      }
      this.#deliveries.finish(task);
    }
    this.#review();
  }

  /** Sends the outcome, however late it is: only the topic knows whether it still counts. */
  #report(task: Task): void {
    const { verdict, lines, lease, duration } = task;
    const ack: Ack = { lease: lease.token, duration, lines: lines?.length };
    if (verdict) {
      const { outcome, error, delay } = verdict;
      // A handler can throw `undefined`, whereas `retry()` and a bare `reject()` have no error.
      const hasError = outcome === "fail" || error !== undefined;
      Object.assign(ack, { outcome, delay, error: hasError ? messageOf(error).slice(0, MAX_ERROR_CHARS) : undefined });
      if (hasError) this.#link.failed(task, error);
    }
    this.#acks.add(
      ack,
      (fate) => {
        if (task.lease !== lease) return;
        this.#forget(task);
        if (fate === "lost") this.#link.lost(task);
        else if (typeof fate === "object") this.#link.failed(task, new TidelogError("handler_failed", fate.refused));
        this.#resumePulling();
      },
      lines,
    );
  }

  #giveBack(tasks: Task[]): void {
    if (this.#state === "halted") return;
    for (const { lease } of tasks) this.#acks.add({ lease: lease.token, outcome: "release" }, ignore);
  }

  #giveBackWaiting(): void {
    for (const task of this.#deliveries.tasks) if (!task.abort) this.#giveBack(this.#deliveries.dropKey(task));
  }

  #pullIfRoom(): void {
    if (this.#state !== "working") return;
    const { concurrency, size, perKey, member } = this.#plan;
    const { tasks, chars } = this.#deliveries;
    const slots = concurrency * size;
    const depth = 1 + Math.floor(AHEAD_MS / Math.max(this.#callMs ?? Infinity, AHEAD_MS / MAX_AHEAD_EVENTS));
    const wanted = Math.min(slots * depth, slots + MAX_AHEAD_EVENTS);
    const isStarved = this.#running < concurrency;
    const isLow = depth > 1 && tasks.size <= wanted / 2 && chars < MAX_AHEAD_CHARS;
    const room = wanted - tasks.size - this.#asked;
    // Quick handlers get a backlog in halves, so that the topic fills one pull while the other is on its way.
    const overlaps = this.#hasBacklog && depth > 1;
    const share = Math.min(overlaps ? size * Math.ceil(wanted / size / 2) : wanted, MAX_FRAME_EVENTS);
    if (room <= 0 || !(isStarved || isLow) || (this.#asked > 0 && !(overlaps && room >= share))) return;
    // A pull would have the topic hand those events out again, just ahead of the ack or renewal that can save them.
    this.#isPullDeferred = [...this.#started.values()].some(({ lease }) => lease.isInDoubt && !lease.isLost);
    if (this.#isPullDeferred) return;
    const max = Math.min(room, share);
    this.#asked += max;
    this.#link
      .pull({ member, max, perKey: Math.min(perKey, size * depth) })
      .then((result) => this.#receive(result, max))
      .catch((error) => this.#state === "working" && this.#break(error));
  }

  #resumePulling(): void {
    if (!this.#isPullDeferred) return;
    this.#isPullDeferred = false;
    // Once for all the answers of a frame.
    queueMicrotask(() => this.#review());
  }

  #receive(result: PullResult<string>, asked: number): void {
    this.#asked -= asked;
    this.#hasBacklog = result.deliveries.length === asked;
    if (this.#state === "halted") return;
    const now = monotonicNow();
    for (const delivery of result.deliveries) {
      const task = new Task(delivery, result, now);
      if (!this.#takeOver(task)) this.#deliveries.add(task);
    }
    if (this.#state === "finishing") this.#giveBackWaiting();
    this.#keepHeartbeat(result.expiresIn);
    this.#review();
  }

  /**
   * A pull that was already on its way can bring back an event whose handler blocked the thread past its lease. The run
   * that is under way here, or has succeeded, then goes on under the new lease, and there is no second one.
   */
  #takeOver({ delivery, lease }: Task): boolean {
    const earlier = this.#started.get(delivery.offset);
    if (!earlier?.lease.isInDoubt || earlier.lease.isLost || earlier.verdict) return false;
    if (delivery.attempt <= earlier.delivery.attempt || delivery.event !== earlier.delivery.event) return false;
    earlier.lease = lease;
    if (earlier.duration !== undefined) this.#report(earlier);
    return true;
  }

  #keepHeartbeat(span: number): void {
    if (this.#stopHeartbeat || this.#deliveries.tasks.size === 0) return;
    const interval = Math.min(PATIENCE_MS, span / 4);
    this.#stopHeartbeat = startTimer(interval, () => this.#beat(interval));
  }

  /** Renews leases, and lets go of what has lapsed or is stuck behind slow handlers. */
  #beat(interval: number): void {
    const now = monotonicNow();
    const isFull = this.#running === this.#plan.concurrency;
    let span = Infinity;
    for (const task of this.#deliveries.tasks) {
      const { lease } = task;
      span = Math.min(span, lease.span);
      lease.tick(interval);
      if (task.abort ? lease.isCutOff : lease.isInDoubt) this.#lose(task);
      else if (!task.abort && isFull && now - task.since >= PATIENCE_MS + this.#plan.waitMs) {
        this.#callMs = PATIENCE_MS;
        this.#giveBack(this.#deliveries.dropKey(task));
      } else if (lease.needsRenewal) this.#renew(task);
    }
    this.#stopHeartbeat = undefined;
    this.#keepHeartbeat(span);
    void this.#acks.flush();
    this.#review();
  }

  #renew(task: Task): void {
    const { lease } = task;
    const granted = lease.startRenewal();
    this.#acks.add({ lease: lease.token, outcome: "extend" }, (fate) => {
      if (fate === "done") {
        granted();
        this.#resumePulling();
      } else if (task.lease === lease && this.#deliveries.tasks.has(task)) {
        this.#lose(task);
        this.#review();
      }
    });
  }

  #lose(task: Task): void {
    task.lease.isLost = true;
    if (task.abort)
      task.abort(new TidelogError("lease_lost", "The lease ran out, so the event goes to another member"));
    else this.#giveBack(this.#deliveries.dropKey(task));
  }
}
