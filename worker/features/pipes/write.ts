import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { exceedsBytes } from "../../../src/protocol/json.ts";
import { MAX_PIECE_BYTES, type StreamContent, type StreamState } from "../../../src/protocol/streams.ts";
import { byKey, type Operation } from "../../contract/index.ts";
import { type Caller, hasRight, invalid, type Message, type Topic, type Write } from "../../kernel/index.ts";
import { appendBody, cutShort, endStream } from "./end.ts";
import { Followers } from "./followers.ts";
import { openingEvent, parseContent, parseWrite, type StreamWrite } from "./input.ts";
import { MAX_OPEN_STREAMS } from "./limits.ts";
import { eventOf, type OpenStream, openStream, PIPE_TABLES, select, stateAfter } from "./tables.ts";

interface Call extends StreamWrite {
  caller: Caller;
  data: StreamContent | undefined;
  opening: Message | undefined;
}

function demandOwner({ caller, id }: Call, owner: string): void {
  if (caller.subject === owner || hasRight(caller, "admin")) return;
  throw new TidelogError("forbidden", `The stream ${quote(id)} is another subject's, so writing it needs "admin"`);
}

function begin(topic: Topic, write: Write, { id, attempt, timeout, caller }: Call, opening: Message): OpenStream {
  const query = "SELECT count(*) AS others FROM open_streams WHERE id != ?";
  if ((select<{ others: number }>(topic, query, id)[0]?.others ?? 0) >= MAX_OPEN_STREAMS) {
    throw new TidelogError("limit_exceeded", `A topic may have ${MAX_OPEN_STREAMS} streams open at once`);
  }
  topic.ensure();
  topic.tables.open(PIPE_TABLES);
  write.append([opening]);
  topic.timers.set("pipes", Date.now() + timeout);
  const empty = { deadline: 0, start: 0, length: 0, body: null };
  return { id, attempt, owner: caller.subject, timeout, header: opening.text, ...empty };
}

/** The stream with a piece added. What would not fit in one event with it goes to the log first. */
function extend(topic: Topic, write: Write, stream: OpenStream, data: StreamContent): OpenStream {
  const { id, body } = stream;
  const json = JSON.stringify(data);
  const length = stream.length + data.length;
  if (body === null) return { ...stream, length, body: json };
  if (body[0] !== json[0]) throw invalid(`A piece of ${quote(id)}`, body[0] === "[" ? "a list" : "text", data);
  const joined = body.slice(0, -1) + (Array.isArray(data) ? "," : "") + json.slice(1);
  if (!exceedsBytes(joined, MAX_PIECE_BYTES)) return { ...stream, length, body: joined };
  if (topic.settings.compaction) {
    const why = "compaction would keep only its last event";
    throw new TidelogError("too_large", `A stream here may be ${MAX_PIECE_BYTES / 1024} KiB at most, as ${why}`);
  }
  appendBody(write, stream, "open");
  return { ...stream, start: stream.length, length, body: json };
}

function save({ sql }: Topic, { id, attempt, owner, timeout, start, length, header, body }: OpenStream): void {
  const row = [id, attempt, owner, timeout, Date.now() + timeout, start, length, header, body];
  sql.exec("INSERT OR REPLACE INTO open_streams VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", ...row);
}

/** Carries out a write. One that is sent again, or by a writer that has been replaced, changes nothing. */
function store(topic: Topic, write: Write, call: Call): StreamState & { isNews?: boolean } {
  const { id, attempt, from, data, end, opening } = call;
  let stream = openStream(topic, id);
  const isNew = stream?.attempt !== attempt;
  if (!stream || isNew) {
    const last = stream ? undefined : eventOf(topic, id);
    const state: StreamState = stream ? { attempt: stream.attempt, status: "open" } : stateAfter(last);
    if (!opening || state.attempt === attempt || state.status === "done" || state.status === "stopped") return state;
    if (state.status) demandOwner(call, stream?.owner ?? last?.authid ?? "");
    stream = begin(topic, write, call, opening);
  } else demandOwner(call, stream.owner);
  const adds = data !== undefined && from === stream.length;
  if (!adds && from + (data?.length ?? 0) !== stream.length) {
    throw new TidelogError("conflict", `The stream ${quote(id)} has the length ${stream.length}, not ${from}`);
  }
  // An idle writer asks often, to hear of a stop. That costs a row only three times in each timeout.
  const renews = stream.deadline - Date.now() < (stream.timeout * 2) / 3;
  if (!isNew && (adds || end === "done")) write.admitOther();
  if (adds) stream = extend(topic, write, stream, data);
  if (end === "failed") cutShort(topic, write, stream, end);
  else if (end) endStream(topic, write, stream, end);
  else if (adds || renews) save(topic, stream);
  return { attempt, status: end ?? "open", isNews: isNew || adds || !!end };
}

export const writeStream: Operation<StreamWrite, StreamState> = {
  name: "pipe.write",
  right: "publish",
  effect: "write",
  idempotent: true,
  frame: true,
  parse: parseWrite,
  partitions: { spread: byKey, creates: true },
  async run(topic, input, context) {
    topic.requireJson();
    const { id, attempt, from } = input;
    const { caller, lines } = context;
    const data = parseContent(lines[0]);
    const opening = lines[1] === undefined ? undefined : openingEvent(topic.name, caller.subject, input, lines[1]);
    const { isNews, ...state } = await topic.write(
      { ...context, writer: attempt },
      (write) => store(topic, write, { ...input, caller, data, opening }),
      { batches: () => (opening && openStream(topic, id)?.attempt !== attempt ? [[opening]] : []) },
    );
    if (isNews) topic.useLasting(Followers).tell({ id, ...state, from, data });
    return state;
  },
};
