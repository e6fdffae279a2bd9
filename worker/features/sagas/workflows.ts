import { TidelogError } from "../../../src/protocol/errors.ts";
import type { Scope } from "../../contract/index.ts";
import type { TidelogEnv } from "../../kernel/index.ts";

export function workflowOf({ TIDELOG_SAGAS }: TidelogEnv): Workflow {
  if (TIDELOG_SAGAS) return TIDELOG_SAGAS;
  const message = "Sagas need the class TidelogSaga exported from the Worker, and bound as the Workflow TIDELOG_SAGAS";
  throw new TidelogError("not_enabled", message);
}

/** The binding, once the object may make this many calls to it. */
export async function workflowFor(topic: Scope, calls: number): Promise<Workflow> {
  await topic.beforeCalls(calls);
  return workflowOf(topic.env);
}
