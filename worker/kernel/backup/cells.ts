import type { Cell } from "../../../src/protocol/backup.ts";
import { isRecord } from "../../../src/protocol/json.ts";
import { invalid } from "../input.ts";

/** The runtime's own base64, which the compiler's library lacks. Whole logs pass through it. */
const Bytes = Uint8Array as unknown as {
  new (buffer: ArrayBuffer): { toBase64(): string };
  fromBase64(text: string): Uint8Array;
};

export function toCell(value: SqlStorageValue): Cell {
  if (value instanceof ArrayBuffer) return { base64: new Bytes(value).toBase64() };
  return typeof value === "number" && !Number.isFinite(value) ? { number: `${value}` } : value;
}

export function fromCell(cell: unknown): string | number | Uint8Array | null {
  if (cell === null || typeof cell === "string" || typeof cell === "number") return cell;
  if (isRecord(cell) && typeof cell.number === "string") return Number(cell.number);
  try {
    return Bytes.fromBase64((cell as { base64: string }).base64);
  } catch {
    throw invalid("A value of a row", "as a backup has it", cell);
  }
}

/** A table's or a column's name in SQL. */
export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function columnsOf(sql: SqlStorage, table: string): { name: string; pk: number }[] {
  return sql.exec<{ name: string; pk: number }>(`PRAGMA table_info(${identifier(table)})`).toArray();
}
