import type { BackupCursor, BackupInfo, BackupPage, BackupPart, Cell } from "../../../src/protocol/backup.ts";
import { isRecord } from "../../../src/protocol/json.ts";
import { MAX_PARTITIONS } from "../../../src/protocol/limits.ts";
import { checkName } from "../../../src/protocol/names.ts";
import { type Given, invalid, wholeNumber } from "../../kernel/index.ts";

// Checks of the shape of what a client sends back of a backup. Tables and values are checked where they are stored.

export function parseId({ id }: Given): { id: string } {
  return { id: checkName(id, "A backup's id") };
}

const isText = (value: unknown): value is string => typeof value === "string";
const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;

function isPart(part: unknown): part is BackupPart {
  return (
    isRecord(part) &&
    isRecord(part.tables) &&
    Object.values(part.tables).every((version) => isCount(version) && version !== 0) &&
    isText(part.generation) &&
    isCount(part.tail) &&
    isCount(part.databaseBytes)
  );
}

export function parseInfo(info: unknown): BackupInfo {
  const parts = isRecord(info) && Array.isArray(info.parts) ? info.parts : [];
  // A topic has no partitions, or at least two.
  if (![0, 2].includes(parts.length) && parts.length <= MAX_PARTITIONS + 1 && parts.every(isPart)) {
    return { ...(info as BackupInfo), ...parseId(info as Given) };
  }
  throw invalid("backup", "what the server said of a backup when it began", info);
}

function partIn({ part }: Given): number {
  return wholeNumber(part ?? "", "part", 0, MAX_PARTITIONS) as number;
}

export function parseCursor(after: unknown = { part: 0 }): BackupCursor {
  if (isRecord(after)) {
    const { table, key } = after;
    if ((table === undefined || isText(table)) && (key === undefined || Array.isArray(key))) {
      return { part: partIn(after), table, key: key as Cell[] | undefined };
    }
  }
  throw invalid("after", "the next of a page", after);
}

export function parsePage(page: unknown): BackupPage {
  const { table, columns, rows } = isRecord(page) ? page : ({} as Given);
  if (isText(table) && Array.isArray(columns) && columns.length > 0 && columns.every(isText) && Array.isArray(rows)) {
    const fits = (row: unknown): boolean => Array.isArray(row) && row.length === columns.length;
    if (rows.every(fits)) return { part: partIn(page as Given), table, columns, rows };
  }
  throw invalid("The body", "a page of a backup", table);
}
