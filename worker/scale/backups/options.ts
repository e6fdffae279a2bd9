import { isRecord } from "../../../src/protocol/json.ts";
import { invalid, refuseUnknown } from "../../kernel/index.ts";
import { MAX_KEPT } from "./limits.ts";

export interface BackupOptions {
  /** Backs topics up to the R2 bucket `TIDELOG_BACKUPS` at each cron trigger. */
  backups?: {
    /** How many of each topic's backups are kept. */
    keep: number;
    /** Topic globs. The default is every topic. */
    topics?: readonly string[];
  };
}

export function checkBackups({ backups }: BackupOptions): void {
  if (backups === undefined) return;
  if (!isRecord(backups)) throw invalid("backups", "an object such as { keep: 7 }", backups);
  refuseUnknown(backups, ["keep", "topics"]);
  const { keep, topics = ["**"] } = backups;
  if (!Number.isInteger(keep) || keep < 1 || keep > MAX_KEPT) {
    throw invalid("backups.keep", `a whole number from 1 to ${MAX_KEPT}`, keep);
  }
  if (!Array.isArray(topics) || topics.length === 0 || topics.some((glob) => typeof glob !== "string" || !glob)) {
    throw invalid("backups.topics", 'a list of globs such as ["shop/**"]', topics);
  }
}
