// What a backup consists of, on the wire, in a file and in R2. Backups outlive releases, so only add to it.

/** What one object held. A topic's own object comes first, and then each of its partitions. */
export interface BackupPart {
  /** The sets of tables that the pages fill, each with its version. */
  tables: Record<string, number>;
  generation: string;
  /** The position at which its log ended. */
  tail: number;
  events: number;
  databaseBytes: number;
  expiresAt?: string;
}

export interface BackupInfo {
  id: string;
  topic: string;
  takenAt: string;
  parts: BackupPart[];
}

export function eventsIn({ parts }: BackupInfo): number {
  return parts.reduce((events, part) => events + part.events, 0);
}

/** A value in a table. What JSON has no form for is wrapped. */
export type Cell = string | number | null | { base64: string } | { number: string };

/** The place after one row of a backup. With no `table` it is the start of a part. */
export interface BackupCursor {
  part: number;
  table?: string;
  key?: Cell[];
}

/** Some rows of one table. */
export interface BackupPage {
  part: number;
  table: string;
  columns: string[];
  rows: Cell[][];
  /** Absent on the last page. */
  next?: BackupCursor;
}

export interface RestoreRequest {
  backup: BackupInfo;
  /** Replace the topic if it exists. */
  force?: boolean;
  /** Do that even if it brings back events that have been erased since. */
  withErased?: boolean;
  /** Leave a topic alone that has been restored from this backup already. */
  resume?: boolean;
  /** Refuse what would be refused, and change nothing. */
  check?: boolean;
}

export interface RestoreProgress {
  /** How many of the backup's pages the topic has. */
  pages: number;
  complete: boolean;
}

/** A backup that the Worker has stored in R2. */
export interface StoredBackup {
  id: string;
  takenAt: string;
  events: number;
}

export interface BackupManifest {
  backup: BackupInfo;
  /** The SHA-256 of each page, in order, which is also its name. */
  pages: string[];
}
