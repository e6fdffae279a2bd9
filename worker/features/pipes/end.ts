// How a stream's content gets from its row into the log.
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { Piece, StreamEnd, StreamEvent, StreamState, StreamStatus } from "../../../src/protocol/streams.ts";
import { byKey, type Operation, type Scope } from "../../contract/index.ts";
import { type Topic, TRUSTED, type Write } from "../../kernel/index.ts";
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
  write.appendAdmitted({ text: JSON.stringify(event), event });
}

export function endStream(topic: Topic, write: Write, stream: OpenStream, status: StreamEnd): void {
  appendBody(write, stream, status);
  dropOpenStream(topic, stream.id);
}

/** Ends a stream without its writer. If the log will never take the end, the stream is dropped, or it would stay open. */
function cutShort(topic: Topic, write: Write, stream: OpenStream, status: StreamEnd): Piece {
  const { id, attempt, length: from } = stream;
  try {
    write.attempt(() => endStream(topic, write, stream, status));
  } catch (error) {
    if (!(error instanceof TidelogError) || error.retryable) throw error;
    console.error(`${quote(topic.name)} refused the end of the stream ${quote(id)}: ${error.message}`);
    dropOpenStream(topic, id);
  }
  return { id, attempt, status, from };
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
    const stopped = await topic.write(context, (write) => {
      const stream = openStream(topic, id);
      return stream && cutShort(topic, write, stream, "stopped");
    });
    if (!stopped) return stateAfter(eventOf(topic, id));
    topic.useLasting(Followers).tell(stopped);
    return { attempt: stopped.attempt, status: stopped.status };
  },
};
