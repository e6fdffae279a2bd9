import { SCAN_BYTES, STEP_EVENTS, STEP_ROWS } from "../../src/protocol/limits.ts";
import type { Capability } from "../capability.ts";
import type { TopicCore } from "../topic/core.ts";
import type { TableSet } from "../topic/tables.ts";
import { parseEvent } from "./message.ts";
import { removeFrom, UPKEEP_DELAY_MS } from "./retention.ts";

/** `latest` is each key's last position as far as the log has been looked at. */
const COMPACTION_TABLES: TableSet = {
  name: "compaction",
  migrations: ["CREATE TABLE latest (key TEXT PRIMARY KEY, position INTEGER NOT NULL) WITHOUT ROWID"],
};

/** Looks at the next events, and notes which earlier ones they replace. */
function mark(core: TopicCore): void {
  const { sql, state, log } = core;
  const latest = new Map<string, number>();
  const replaced: number[] = [];
  let upTo = log.tail;
  let events = 0;
  let bytes = 0;
  for (const { position, text } of log.entries(state.get<number>("compacted") ?? 0)) {
    const key = parseEvent(text)?.partitionkey;
    if (key != null) {
      const before =
        latest.get(key) ??
        sql.exec<{ position: number }>("SELECT position FROM latest WHERE key = ?", key).toArray()[0]?.position;
      if (before !== undefined) replaced.push(before);
      latest.set(key, position);
    }
    bytes += text.length;
    if (++events >= STEP_EVENTS || bytes >= SCAN_BYTES) {
      upTo = position;
      break;
    }
  }
  for (const [key, position] of latest) sql.exec("INSERT OR REPLACE INTO latest VALUES (?, ?)", key, position);
  state.set("compacted", upTo);
  state.set("superseded", replaced.length > 0 ? replaced.sort((a, b) => a - b) : undefined);
}

/** Rewrites the rows that hold replaced events, as many as one step may. */
function remove(core: TopicCore): void {
  let left = core.state.get<number[]>("superseded") ?? [];
  const replaced = new Set(left);
  for (let rows = 0, bytes = 0; left[0] !== undefined && rows < STEP_ROWS && bytes < SCAN_BYTES; rows++) {
    const [row] = core.log.rows(left[0] - 1);
    if (row) removeFrom(core, row, ({ position }) => replaced.has(position));
    left = left.filter((position) => position > (row?.last ?? Infinity));
    bytes += row?.body.length ?? 0;
  }
  core.state.set("superseded", left.length > 0 ? left : undefined);
}

function hasWork(core: TopicCore): boolean {
  const { settings, state, log } = core;
  return (
    !!settings.compaction &&
    core.isJson &&
    (!!state.get("superseded") || (state.get<number>("compacted") ?? 0) < log.tail)
  );
}

export const compaction: Capability = {
  tables: [COMPACTION_TABLES],
  part(core) {
    const schedule = (): void => {
      if (hasWork(core)) core.timers.set("compaction", Date.now() + UPKEEP_DELAY_MS);
    };
    const step = (now: number): number | undefined => {
      if (!hasWork(core)) return undefined;
      core.tables.open(COMPACTION_TABLES);
      if (!core.state.get("superseded")) mark(core);
      remove(core);
      return hasWork(core) ? now : undefined;
    };
    return {
      timers: { compaction: (now) => core.transaction(() => step(now)) },
      configured: schedule,
      committed: schedule,
      removing(entries) {
        if (!core.tables.has(COMPACTION_TABLES)) return;
        for (const { position, text } of entries) {
          const key = parseEvent(text)?.partitionkey;
          if (key != null) core.sql.exec("DELETE FROM latest WHERE key = ? AND position = ?", key, position);
        }
      },
    };
  },
};
