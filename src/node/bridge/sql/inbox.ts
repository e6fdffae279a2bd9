import { ignore } from "../../../client/waiting.ts";
import { monotonicNow } from "../../../handlers/clock.ts";
import { type Duration, milliseconds } from "../../../protocol/duration.ts";
import { TidelogError } from "../../../protocol/errors.ts";
import { checkName } from "../../../protocol/names.ts";
import { PRUNE_EVERY_MS, PRUNE_ROWS } from "../limits.ts";
import {
  checkTable,
  type Database,
  deleteSome,
  inSteps,
  type SqlTable,
  sqlTable,
  type TableOptions,
} from "./database.ts";

export interface InboxOptions extends TableOptions {
  /** Whose marks these are, usually the group's name. Inboxes with different names share a table and no marks. */
  name: string;
  /** How long a mark lasts. Make it longer than any redelivery or replay can take. The default is 7 days. */
  keep?: Duration;
}

/** What identifies an event. One from a group, a subscription or `read` has it. */
export interface InboxEvent {
  readonly id: string;
  readonly attributes?: { readonly source?: string; readonly authid?: string };
}

export interface SqlInbox<Work> extends SqlTable {
  /**
   * Commits `work`'s SQL and the event's mark together, and gives `true`; or gives `false` if the mark is there
   * already. If `work` throws, neither is committed.
   */
  once(event: InboxEvent, work: Work): Promise<boolean>;
  /** Deletes the marks that have expired, and says how many. `once` does this too as it goes. */
  prune(): Promise<number>;
}

/** The SQL for one event's mark. */
export interface Mark {
  /** Follows `INSERT`. */
  into: string;
  /** Finds it. */
  select: string;
}

/** A hash has one length and no collation. The letter keeps it from ever being read as a number. */
async function hashOf(name: string, event: InboxEvent): Promise<string> {
  if (typeof event?.id !== "string") throw new TidelogError("invalid_argument", "once needs an event that has an id");
  const identity = JSON.stringify([name, event.attributes?.authid ?? "", event.attributes?.source ?? "", event.id]);
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(identity)));
  return `a${Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
}

export function sqlInbox<Work>(
  database: Database,
  options: InboxOptions,
  commit: (mark: Mark, work: Work) => Promise<boolean>,
): SqlInbox<Work> {
  const name = checkName(options?.name, "The inbox's name");
  const table = checkTable(options.table ?? "tidelog_inbox");
  const keep = Math.round(Math.min(milliseconds(options.keep ?? "7d", "keep"), 1e14));
  const { now, inboxTable } = database.dialect;
  const pruneSome = (): Promise<number> => deleteSome(database, [table, "mark"], `expires_at <= ${now}`);
  let pruneAt = 0;
  return {
    ...sqlTable(database, inboxTable(table)),
    prune: () => inSteps(pruneSome),
    async once(event, work) {
      const mark = await hashOf(name, event);
      if (monotonicNow() >= pruneAt) {
        pruneAt = monotonicNow() + Math.min(keep, PRUNE_EVERY_MS);
        // A clean-up that fails is no reason to fail the event; if the database is away, the next statement says so.
        if ((await pruneSome().catch(ignore)) === PRUNE_ROWS) pruneAt = 0;
      }
      const into = `INTO ${table} (mark, expires_at) VALUES ('${mark}', ${now} + ${keep})`;
      return commit({ into, select: `SELECT 1 FROM ${table} WHERE mark = '${mark}'` }, work);
    },
  };
}
