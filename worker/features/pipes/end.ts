// How a stream's content gets from its row into the log.
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { jsonMembers } from "../../../src/protocol/raw-json.ts";
import type { Piece, StreamEnd, StreamEvent, StreamState, StreamStatus } from "../../../src/protocol/streams.ts";
import { byKey, type Operation, type Scope } from "../../contract/index.ts";
import { eventText, type Topic, TRUSTED, type Write } from "../../kernel/index.ts";
import { Followers } from "./followers.ts";
import { type Named, parseNamed } from "./input.ts";
import { PASS_STREAMS } from "./limits.ts";
import { dropOpenStream, eventOf, type OpenStream, openStream, select, stateAfter } from "./tables.ts";

/** Appends what the row holds as one event. */
export function appendBody(write: Write, { header, attempt, start, body }: OpenStream, status: StreamStatus): void {
  const event: StreamEvent = {
    ...JSON.parse(header),
    id: `${attempt}-${start}`,
    time: new Date().toISOString(),
    streamstatus: status,
    streamfrom: start,
    data: body === null ? undefined : JSON.parse(body),
  };
  write.appendAdmitted({ text: eventText(jsonMembers(JSON.stringify(event))), event });
}

export function endStream(topic: Topic, write: Write, stream: OpenStream, status: StreamEnd): void {
  appendBody(write, stream, status);
  dropOpenStream(topic, stream.id);
}

/** Whether the log takes this end. A refusal that may pass is thrown. */
function tryToEnd(topic: Topic, write: Write, stream: OpenStream, status: StreamEnd): boolean {
  try {
    write.attempt(() => endStream(topic, write, stream, status));
    return true;
  } catch (error) {
    if (!(error instanceof TidelogError) || error.retryable) throw error;
    console.error(`${quote(topic.name)} refused the end of the stream ${quote(stream.id)}: ${error.message}`);
    return false;
  }
}

/**
 * Ends a stream that is not done. If the log will never take its content, it fails without that. If the log takes no end
 * at all, it is dropped, or it would stay open.
 */
export function cutShort(topic: Topic, write: Write, stream: OpenStream, status: StreamEnd): Piece {
  const { id, attempt, length: from } = stream;
  if (tryToEnd(topic, write, stream, status)) return { id, attempt, status, from };
  if (!tryToEnd(topic, write, { ...stream, body: null }, "failed")) dropOpenStream(topic, id);
  return { id, attempt, status: "failed", from };
}

/** Fails the streams whose writers have gone silent. Gives the time at which the next may be due. */
export async function failSilent(topic: Scope, now: number): Promise<number | undefined> {
  const next = (): number | undefined =>
    select<{ due: number | null }>(topic, "SELECT min(deadline) AS due FROM open_streams")[0]?.due ?? undefined;
  if ((next() ?? Infinity) > now) return next();
  const query = "SELECT * FROM open_streams WHERE deadline <= ? LIMIT ?";
  const ended = await topic.write({ caller: TRUSTED, lines: [] }, (write) =>
    select<OpenStream>(topic, query, now, PASS_STREAMS).map((stream) => cutShort(topic, write, stream, "failed")),
  );
  for (const piece of ended) topic.useLasting(Followers).tell(piece);
  return topic.isCurrent ? next() : undefined;
}

export const stopStream: Operation<Named, StreamState> = {
  name: "pipe.stop",
  right: "publish",
  effect: "manage",
  idempotent: true,
  frame: true,
  parse: parseNamed,
  partitions: { spread: byKey },
  async run(topic, { id }, context) {
    const text = openStream(topic, id)?.header;
    if (text) await topic.pass([{ text, event: JSON.parse(text) }], context, "stop");
    const stopped = await topic.write(context, (write) => {
      const stream = openStream(topic, id);
      if (stream && stream.header !== text) {
        throw new TidelogError("unavailable", `The stream ${quote(id)} has just begun anew: try again`);
      }
      return stream && cutShort(topic, write, stream, "stopped");
    });
    if (!stopped) return stateAfter(eventOf(topic, id));
    topic.useLasting(Followers).tell(stopped);
    return { attempt: stopped.attempt, status: stopped.status };
  },
};
