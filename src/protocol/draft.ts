import { toBase64 } from "./base64.ts";
import { type Duration, milliseconds } from "./duration.ts";
import { checkDraft, checkEventSize, type Draft } from "./envelope.ts";
import { TidelogError } from "./errors.ts";
import { checkJsonValue } from "./json.ts";

/** What a publisher may say about an event, in a page or in the Worker. */
export interface EventOptions {
  /** An id of your own. The same id from the same token subject is stored once within the deduplication window. */
  id?: string;
  /** Events with one key keep their order in groups and partitions; compaction keeps the latest. */
  key?: string;
  subject?: string;
  /** Further CloudEvents attributes, named in lower-case letters and digits. */
  attributes?: Record<string, string | number | boolean | undefined>;
  /** On a keyed topic: append only if `key` is at this version, which is 0 for a new key. */
  expectedVersion?: number;
  /** Append at this time rather than now. */
  deliverAt?: Date | number | string;
  /** Append after this long rather than now. */
  delay?: Duration;
}

function dueTime({ deliverAt, delay }: EventOptions): string | undefined {
  if (deliverAt === undefined && delay === undefined) return undefined;
  const due = new Date(deliverAt ?? Date.now() + milliseconds(delay, "delay"));
  if (Number.isNaN(+due) || (deliverAt !== undefined && delay !== undefined)) {
    throw new TidelogError("invalid_argument", "Give deliverAt as a valid time, or a delay, and not both");
  }
  return due.toISOString();
}

export function toDraft(type: string, data: unknown, options?: EventOptions): Draft {
  const draft: Draft = { type };
  if (options) {
    const { id, key: partitionkey, subject, expectedVersion: expectedversion } = options;
    const named = { id, partitionkey, subject, expectedversion, deliverat: dueTime(options), type };
    for (const [name, value] of [...Object.entries(options.attributes ?? {}), ...Object.entries(named)]) {
      if (value !== undefined) draft[name] = value;
    }
  }
  if (data instanceof Uint8Array) draft.data_base64 = toBase64(data);
  else draft.data = data;
  return draft;
}

/** The line of JSON for a draft. Refuses what the server would, and what JSON cannot carry. */
export function encodeDraft(draft: Draft): string {
  checkJsonValue(checkDraft(draft).data, "data");
  const line = JSON.stringify(draft);
  checkEventSize(line);
  return line;
}
