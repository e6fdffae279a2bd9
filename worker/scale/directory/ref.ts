import { TidelogError } from "../../../src/protocol/errors.ts";
import type { TidelogEnv } from "../../kernel/index.ts";
import { type Answer, callObject, fromAnswer } from "../rpc.ts";
import type { Totals } from "./catalog.ts";
import type { TopicPage } from "./listing.ts";
import type { TopicReport } from "./report.ts";

const OBJECT_NAME = "directory";

export interface DirectoryQuery {
  prefix: string;
  after: string;
  limit: number;
  /** Write first, so that no crash can take a counter back below what this answer says. */
  saved?: boolean;
}

export interface DirectoryCalls {
  /** Answers with how long the topic should wait before its next report. */
  report(report: TopicReport): number;
  read(query: DirectoryQuery): TopicPage & Totals;
}

/** Runs a call in the directory's object. Every call is idempotent. */
export async function callDirectory<Op extends keyof DirectoryCalls>(
  { TIDELOG_DIRECTORY: namespace }: TidelogEnv,
  op: Op,
  input: Parameters<DirectoryCalls[Op]>[0],
): Promise<ReturnType<DirectoryCalls[Op]>> {
  if (!namespace) {
    throw new TidelogError("not_enabled", "Export the class TidelogDirectory, and bind it as TIDELOG_DIRECTORY");
  }
  type Stub = { call(op: Op, input: unknown): Promise<Answer> };
  return fromAnswer(
    await callObject(true, () => (namespace.getByName(OBJECT_NAME) as unknown as Stub).call(op, input)),
  );
}
