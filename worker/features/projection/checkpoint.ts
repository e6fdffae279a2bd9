// The state as it is stored now and then. The events after it are in the log.

import { decodeState } from "../../../src/protocol/state.ts";
import type { TableSet, Topic } from "../../kernel/index.ts";
import { PART_BYTES } from "./limits.ts";
import type { Size } from "./size.ts";

/** The UTF-8 of an `EncodedState`, in order. */
export const PROJECTION_TABLES: TableSet = {
  name: "projection",
  migrations: ["CREATE TABLE projection (part INTEGER PRIMARY KEY, body BLOB NOT NULL)"],
};

export interface Checkpoint extends Size {
  recipe: string;
  /** It holds the events up to here. */
  position: number;
}

const KEY = "projection";

export function checkpointOf(topic: Topic): Checkpoint | undefined {
  return topic.state.get<Checkpoint>(KEY);
}

export function rowsFor(bytes: number): number {
  return Math.ceil(bytes / PART_BYTES) + 1;
}

export function readCheckpoint({ sql }: Topic): unknown {
  const decoder = new TextDecoder();
  let text = "";
  for (const [body] of sql.exec("SELECT body FROM projection ORDER BY part").raw<[ArrayBuffer]>()) {
    text += decoder.decode(body, { stream: true });
  }
  return decodeState(JSON.parse(text));
}

export function writeCheckpoint(topic: Topic, { recipe, position, items }: Checkpoint, body: Uint8Array): void {
  topic.transaction(() => {
    topic.tables.open(PROJECTION_TABLES);
    let part = 0;
    for (let at = 0; at < body.length; at += PART_BYTES) {
      topic.sql.exec("INSERT OR REPLACE INTO projection VALUES (?, ?)", part++, body.subarray(at, at + PART_BYTES));
    }
    topic.sql.exec("DELETE FROM projection WHERE part >= ?", part);
    topic.state.set<Checkpoint>(KEY, { recipe, position, items, bytes: body.length });
  });
}

export function dropCheckpoint(topic: Topic): void {
  if (!checkpointOf(topic)) return;
  topic.sql.exec("DELETE FROM projection");
  topic.state.set(KEY, undefined);
}
