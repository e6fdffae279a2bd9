// An export is NDJSON: a header, then events, then an end mark. To resume it adds events and another end mark.

import { MESSAGE_TYPE } from "../../protocol/envelope.ts";
import { quote, TidelogError } from "../../protocol/errors.ts";
import { exceedsBytes, isRecord } from "../../protocol/json.ts";
import type { Offset } from "../../protocol/offset.ts";
import { jsonMembers } from "../../protocol/raw-json.ts";
import type { TopicSettings } from "../../protocol/settings.ts";
import { checkedEvent } from "./events.ts";
import type { Convert } from "./input.ts";
import { FRAME_ROOM } from "./sender.ts";

export const EXPORT_VERSION = 1;

export const LEFT_OUT = [
  "settings",
  "schemas",
  "groups",
  "dead letters",
  "scheduled events",
  "snapshots",
  "states",
  "deduplication ids",
  "saga records",
  "erasures",
  "revocations",
];

export interface ExportHeader {
  tidelog: "export";
  version: number;
  /** Random. An import numbers the events under it, so that it adds none twice. */
  id: string;
  topic: string;
  exportedAt: string;
  /** For the reader's information: an import does not apply them. */
  settings: TopicSettings;
  /** What no export has, for whoever finds the file. */
  leavesOut?: string[];
  /** As in the topic's info, or `null` for none. The first release did not write it. */
  beyondLog?: string | null;
  query: { after?: string; since?: string; type?: string[]; key?: string };
}

export interface ExportEnd {
  tidelog: "end";
  /** All that come before this mark. */
  events: number;
  next: Offset;
}

/** Why an import of these events would give wrong versions or states without an error, if it would. */
export function missingFrom({ beyondLog, settings = {}, query = {} }: Partial<ExportHeader>): string | undefined {
  if (beyondLog) return beyondLog;
  if (!settings.keyed) return undefined;
  const { after = "start", since, type } = query;
  if (after !== "start" || since || type) return "it is keyed, and --from or --type has left out events of its keys";
  const mayHaveLost = beyondLog === undefined && (settings.retention || settings.compaction);
  return mayHaveLost ? "it is keyed, and retention or compaction may have removed events of its keys" : undefined;
}

/** How the server shows a message that is not an event: its offset is its id. */
const SHOWN_MESSAGE = new RegExp(
  `^\\{"offset":("[^"]+"),"specversion":"1.0","id":\\1,"source":"[^"]*","type":"${MESSAGE_TYPE}","data":`,
);

/** The line for an event as it was read. A message that is not an event is kept as one that is not. */
export function exportLine(event: string): string {
  return event.replace(SHOWN_MESSAGE, '{"offset":$1,"message":');
}

function malformed(message: string): TidelogError {
  return new TidelogError("invalid_event", message);
}

/** Follows one reading of an export, or of plain events, and turns its values into lines to store as they are. */
export class ExportReader {
  header: ExportHeader | undefined;
  events = 0;
  /** The offset in the exported topic that the file has reached. */
  next: Offset | undefined;
  #isAtEndMark = false;
  readonly #now: (() => number) | undefined;

  /** A `delay` counts from `now`. Without it events are checked but left as written, so each reading gives the same. */
  constructor(now?: () => number) {
    this.#now = now;
  }

  /** Whether it is plain events, or an export that was not cut short. */
  get isWhole(): boolean {
    return !this.header || this.#isAtEndMark;
  }

  readonly convert: Convert = (text, value) => {
    if (isRecord(value) && !("type" in value) && "tidelog" in value) {
      this.#mark(value);
      return undefined;
    }
    const isMessage = isRecord(value) && !("type" in value) && "offset" in value && "message" in value;
    const read = isMessage ? text : checkedEvent(text, value, this.#now?.() ?? Date.now());
    const line = this.#now ? read : text;
    const { offset, specversion } = value as Record<string, unknown>;
    if (exceedsBytes(read, FRAME_ROOM)) throw new TidelogError("too_large", "The event is too large for a topic");
    this.events++;
    this.#isAtEndMark = false;
    if (typeof offset === "string") this.next = offset;
    if (isMessage) return jsonMembers(text).get("message");
    // Without it, the topic would take the line for a message that is not an event.
    return specversion === undefined ? `{"specversion":"1.0",${line.slice(1)}` : line;
  };

  #mark(mark: Record<string, unknown>): void {
    if (mark.tidelog === "export") {
      if (typeof mark.version === "number" && mark.version > EXPORT_VERSION) {
        const message = `This export has format ${mark.version}, and this release reads up to ${EXPORT_VERSION}: update tidelog`;
        throw new TidelogError("newer_format", message);
      }
      if (this.header || this.events > 0) throw malformed("Another export starts here: import one at a time");
      if (mark.version !== EXPORT_VERSION || typeof mark.id !== "string") throw malformed("The header is damaged");
      this.header = mark as unknown as ExportHeader;
    } else if (mark.tidelog !== "end") {
      throw malformed(`${quote(mark.tidelog)} is not a mark that an export has`);
    } else if (this.header) {
      if (mark.events !== this.events) {
        const counts = `The export had ${quote(mark.events)} events before this line, and the file has ${this.events}`;
        throw malformed(`${counts}. If you changed it, remove its first line to import it as plain events`);
      }
      this.next = (mark as unknown as ExportEnd).next;
      this.#isAtEndMark = true;
    }
  }
}
