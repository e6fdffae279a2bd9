import { TidelogError } from "../../../src/protocol/errors.ts";
import { isStreamEvent, STREAM_TYPE, streamKey } from "../../../src/protocol/streams.ts";
import type { Feature, Scope } from "../../contract/index.ts";
import { type Hooks, hasRight, type Message, parseEvent } from "../../kernel/index.ts";
import { failSilent, stopStream } from "./end.ts";
import { Followers } from "./followers.ts";
import { readStream } from "./read.ts";
import { dropOpenStream, PIPE_TABLES, select } from "./tables.ts";
import { writeStream } from "./write.ts";

const KEY_START = streamKey("");

/** An event with a stream's key would replace the stream at the next compaction. */
function isForged({ event, opensStream }: Message): boolean {
  return !opensStream && (event?.type === STREAM_TYPE || !!event?.partitionkey?.startsWith(KEY_START));
}

function hooks(topic: Scope): Hooks {
  return {
    timers: { pipes: (now) => failSilent(topic, now) },
    admit(messages, caller) {
      if (!messages.some(isForged) || hasRight(caller, "admin")) return;
      const reserved = `The type "${STREAM_TYPE}" and keys that begin with "${KEY_START}"`;
      throw new TidelogError("invalid_event", `${reserved} are for the events that pipe writes`);
    },
    // The index follows the log rather than the writer, so an import builds it too.
    placed({ event }, position) {
      if (!isStreamEvent(event) || (event.streamstatus === "open" && event.data === undefined)) return;
      const row = [event.streamid, position, event.streamattempt, event.streamfrom];
      topic.tables.open(PIPE_TABLES);
      topic.sql.exec("INSERT INTO stream_events VALUES (?, ?, ?, ?)", ...row);
    },
    removing(entries) {
      if (!topic.tables.has(PIPE_TABLES)) return;
      for (const { position, text } of entries) {
        const event = text.includes("streamid") ? parseEvent(text) : undefined;
        if (!isStreamEvent(event)) continue;
        topic.sql.exec("DELETE FROM stream_events WHERE id = ? AND position = ?", event.streamid, position);
      }
    },
    withdraw({ key, authid }) {
      for (const { id, owner } of select<{ id: string; owner: string }>(topic, "SELECT id, owner FROM open_streams")) {
        if (streamKey(id) !== key && owner !== authid) continue;
        dropOpenStream(topic, id);
        topic.useLasting(Followers).tell({ id, from: 0 });
      }
      return [];
    },
  };
}

/** Streams of text or parts, which `pipe` writes. Each is one row while it is open, and an event when it has ended. */
export const pipes: Feature = { operations: [writeStream, readStream, stopStream], tables: [PIPE_TABLES], hooks };
