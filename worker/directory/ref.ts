import { withRetry } from "../../src/handlers/with-retry.ts";
import { fromProblem, TidelogError } from "../../src/protocol/errors.ts";
import { toPublicError } from "../http/problem.ts";
import type { TidelogEnv } from "../options.ts";
import type { Answer } from "../topic/ref.ts";
import type { DirectoryCalls } from "./object.ts";

const OBJECT_NAME = "directory";

/** Runs a call in the directory's object. Every call is idempotent, so it is tried again if the object restarts. */
export async function callDirectory<Op extends keyof DirectoryCalls>(
  { TIDELOG_DIRECTORY: namespace }: TidelogEnv,
  op: Op,
  input: Parameters<DirectoryCalls[Op]>[0],
): Promise<ReturnType<DirectoryCalls[Op]>> {
  if (!namespace) {
    throw new TidelogError("not_enabled", "Export the class TidelogDirectory, and bind it as TIDELOG_DIRECTORY");
  }
  const when = (error: unknown): boolean => (error as TidelogError).code === "unavailable";
  const { result, error } = await withRetry({ when }, () => {
    const stub = namespace.getByName(OBJECT_NAME) as unknown as { call(op: Op, input: unknown): Promise<Answer> };
    return stub.call(op, input).catch((error: unknown) => {
      throw toPublicError(error);
    });
  });
  if (error) throw fromProblem(error);
  return result as ReturnType<DirectoryCalls[Op]>;
}
