import type { WorkflowStep } from "cloudflare:workers";
import { matchesAny } from "../../../src/events/pattern.ts";
import { type Duration, milliseconds } from "../../../src/protocol/duration.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { checkName, checkTopicName } from "../../../src/protocol/names.ts";
import type { Offset } from "../../../src/protocol/offset.ts";
import type { Reach } from "../../contract/index.ts";
import type { TidelogEnv } from "../../kernel/index.ts";
import type { TopicRef } from "../../transport/index.ts";
import type { SagaParams } from "./instances.ts";
import { publishOne } from "./needs.ts";
import type { AnySaga, SagaAttempt, SagaContext, SagaEvent, SagaStepOptions, SagaWaitOptions } from "./options.ts";
import type { Progress } from "./progress.ts";
import { reportProgress } from "./progress.ts";
import { asOutput, BOOKKEEPING, forWorkflows, reasonOf, stepConfig } from "./step-config.ts";
import { addWait, findAwaited, type SagaWait, signalOf } from "./waits.ts";

/** Results cross to the engine as this, which keeps a step that returned nothing apart from one that failed. */
type Done = { output: never };

/** Outside any step, so that an instance which outlives a deploy gets the shape that the new code expects. */
async function shaped({ schema }: AnySaga, event: SagaEvent): Promise<SagaEvent> {
  return schema ? ((await schema.incoming(event)) as SagaEvent) : event;
}

/** One run of a saga, as Workflow steps. Their names are stored by running instances: never change how they are made. */
export class Run {
  readonly #env: TidelogEnv;
  readonly #reach: Reach;
  readonly #steps: WorkflowStep;
  readonly #params: SagaParams;
  readonly #topic: TopicRef;
  readonly #instance: string;
  readonly #counts = new Map<string, number>();
  /** For each kind of wait, the event that the last one took. */
  readonly #taken = new Map<string, Offset>();

  constructor(env: TidelogEnv, reach: Reach, steps: WorkflowStep, params: SagaParams, instance: string) {
    this.#env = env;
    this.#reach = reach;
    this.#steps = steps;
    this.#params = params;
    this.#topic = reach(env, params.topic);
    this.#instance = instance;
  }

  async execute(saga: AnySaga | undefined): Promise<unknown> {
    const { id, run, event, saga: name } = this.#params;
    // Nothing runs after a rollback. But the first step is rolled back last, and only if all the others were.
    await this.#steps.do("started", BOOKKEEPING, () => this.#report({ type: "saga.started" }), {
      rollback: ({ error }) => this.#report({ type: "saga.compensated", error: reasonOf(error) }),
      rollbackConfig: BOOKKEEPING,
    });
    if (!saga) throw new TidelogError("not_found", `The Worker no longer declares the saga ${quote(name)}`);
    const context: SagaContext = {
      id,
      run,
      env: this.#env,
      step: (step, action, options = {}) => this.#step(step, action, options),
      waitFor: (types, options = {}) => this.#waitFor(saga, [types].flat() as string[], options) as Promise<never>,
      sleep: (step, duration) => this.#sleep(step, duration),
    };
    const output = asOutput(await saga.run(await shaped(saga, event), context));
    await this.#record({ type: "saga.completed", output });
    return output;
  }

  async #step<Output>(
    step: string,
    action: (attempt: SagaAttempt) => Output | Promise<Output>,
    options: SagaStepOptions<Output>,
  ): Promise<Output> {
    const mark = this.#mark(step);
    const config = stepConfig(options);
    const forward = async ({ attempt }: { attempt: number }): Promise<Done> => {
      await this.#mention({ type: "saga.step.started", step, mark });
      const work = async (given: SagaAttempt): Promise<Output> => asOutput(await action(given));
      return { output: await this.#attempt(step, `do/${mark}`, work, attempt) } as Done;
    };
    const rollback = async ({ output: done, error }: { output?: Done; error: Error }): Promise<void> => {
      await this.#mention({ type: "saga.compensating", error: reasonOf(error) });
      const undo = done ? options.compensate?.bind(options, done.output) : options.compensateFailure?.bind(options);
      if (!undo) return;
      await this.#attempt(step, `undo/${mark}`, undo);
      await this.#mention({ type: "saga.step.compensated", step, mark });
    };
    const undoing = options.compensate || options.compensateFailure ? { rollback, rollbackConfig: config } : undefined;
    const { output } = await this.#steps.do<Done>(`step/${mark}`, config, forward, undoing);
    await this.#record({ type: "saga.step.completed", step, mark });
    return output;
  }

  async #attempt<Output>(
    step: string,
    mark: string,
    work: (attempt: SagaAttempt) => Output,
    attempt = 1,
  ): Promise<Output> {
    const idempotencyKey = `${this.#instance}/${mark}`;
    const { id: causationid, correlationid = causationid, traceparent } = this.#params.event;
    let published = 0;
    try {
      return await work({
        idempotencyKey,
        publish: async (topic, type, data, options = {}) => {
          const attributes = { causationid, correlationid, traceparent, ...options.attributes };
          await publishOne(this.#reach(this.#env, checkTopicName(topic)), type, data, {
            id: `${idempotencyKey}/${++published}`,
            ...options,
            attributes,
          });
        },
      });
    } catch (error) {
      await this.#mention({ type: "saga.step.failed", step, mark: `${mark}/${attempt}`, cause: reasonOf(error) });
      throw forWorkflows(error);
    }
  }

  async #waitFor(declared: AnySaga, types: string[], options: SagaWaitOptions): Promise<SagaEvent> {
    const { waitsFor = [] } = declared;
    const { saga, event, after } = this.#params;
    const { key = event.partitionkey } = options;
    const step = types.join(", ");
    if (types.length === 0 || !types.every((type) => matchesAny(waitsFor, type))) {
      throw new TidelogError("invalid_argument", `To wait for ${quote(step)}, list it in the saga's waitsFor`);
    }
    if (key == null) throw new TidelogError("invalid_argument", "waitFor needs a key, as the saga's event has none");
    const timeout = milliseconds(options.timeout ?? "24h", "timeout");
    const kind = JSON.stringify([key, types]);
    const number = this.#count("");
    const wait: SagaWait = {
      instance: this.#instance,
      number,
      saga,
      key,
      types,
      after: this.#taken.get(kind) ?? after,
    };
    const mark = signalOf(wait);

    const { output: early } = await this.#steps.do<Done>(`look/${mark}`, BOOKKEEPING, async () => {
      await this.#topic.call(addWait, wait);
      const output = await findAwaited(this.#topic, wait);
      if (!output) await this.#report({ type: "saga.waiting", step, mark });
      return { output } as Done;
    });
    const found: SagaEvent =
      (early as SagaEvent | undefined) ??
      (await this.#steps.waitForEvent<never>(mark, { type: mark, timeout })).payload;
    this.#taken.set(kind, found.offset);
    await this.#record({ type: "saga.resumed", step, mark });
    return shaped(declared, found);
  }

  async #sleep(step: string, duration: Duration): Promise<void> {
    const mark = this.#mark(step);
    await this.#record({ type: "saga.waiting", step, mark });
    await this.#steps.sleep(`sleep/${mark}`, milliseconds(duration));
    await this.#record({ type: "saga.resumed", step, mark });
  }

  #count(name: string): number {
    const count = (this.#counts.get(name) ?? 0) + 1;
    this.#counts.set(name, count);
    return count;
  }

  /** Tells a step from others of its name, as in a loop. */
  #mark(step: string): string {
    return `${checkName(step, "A step's name")}/${this.#count(step)}`;
  }

  async #report(progress: Progress): Promise<void> {
    const { id, run } = this.#params;
    await this.#topic.call(reportProgress, { ...progress, id, run });
  }

  /** Reports in a step of its own, so that it is neither lost nor repeated by a replay. */
  #record(progress: Progress): Promise<void> {
    return this.#steps.do(`${progress.type}/${progress.mark ?? ""}`, BOOKKEEPING, () => this.#report(progress));
  }

  /** Reports from inside a user's step, which must not fail or run again on that account. */
  #mention(progress: Progress): Promise<void> {
    return this.#report(progress).catch(console.error);
  }
}
