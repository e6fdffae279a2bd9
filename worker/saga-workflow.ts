import { WorkflowEntrypoint, type WorkflowEvent, type WorkflowStep } from "cloudflare:workers";
import type { SagaParams } from "./features/sagas/instances.ts";
import { Run } from "./features/sagas/run.ts";
import { type TidelogEnv, workerOptions } from "./kernel/index.ts";
import type { WorkerOptions } from "./options.ts";
import { reach } from "./publish.ts";

/** The Workflow that runs all sagas. Export it from your Worker and bind it as `TIDELOG_SAGAS`. */
export class TidelogSaga extends WorkflowEntrypoint<TidelogEnv> {
  /** @internal */
  override run({ payload, instanceId }: WorkflowEvent<SagaParams>, step: WorkflowStep): Promise<unknown> {
    return new Run(this.env, reach, step, payload, instanceId).execute(
      workerOptions<WorkerOptions>().sagas?.[payload.saga],
    );
  }
}
