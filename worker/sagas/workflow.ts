import { WorkflowEntrypoint, type WorkflowEvent, type WorkflowStep } from "cloudflare:workers";
import { type TidelogEnv, workerOptions } from "../options.ts";
import type { SagaParams } from "./instances.ts";
import { Run } from "./run.ts";

/** The Workflow that runs all sagas. Export it from your Worker and bind it as `TIDELOG_SAGAS`. */
export class TidelogSaga extends WorkflowEntrypoint<TidelogEnv> {
  /** @internal */
  override run({ payload, instanceId }: WorkflowEvent<SagaParams>, step: WorkflowStep): Promise<unknown> {
    return new Run(this.env, step, payload, instanceId).execute(workerOptions().sagas?.[payload.saga]);
  }
}
