import { producedId } from "../../src/protocol/envelope.ts";
import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { MAX_EVENT_BYTES } from "../../src/protocol/limits.ts";
import { randomId } from "../../src/protocol/names.ts";
import type { Caller } from "../auth/caller.ts";
import type { CallContext } from "../capability.ts";
import { mediaTypeOf } from "../http/body.ts";
import { sizeOf } from "../log/appender.ts";
import type { Commit } from "../log/commit.ts";
import { Stamper } from "../log/message.ts";
import { ProducerRow } from "../log/producers.ts";
import type { TopicCore } from "../topic/core.ts";
import type { Content, StreamProducer, WriteInput, Written } from "./calls.ts";

interface ProducerState {
  epoch: number;
  seq: number;
  /** Its last request closed the stream. */
  closed?: boolean;
}

/** Pieces that fit a row. None ends inside a UTF-8 character, so that each can be sent as text by itself. */
function piecesOf(bytes: Uint8Array): Uint8Array[] {
  const pieces: Uint8Array[] = [];
  for (let start = 0, end = 0; start < bytes.length; start = end) {
    end = start + MAX_EVENT_BYTES;
    for (let back = 0; back < 3 && ((bytes[end] ?? 0) & 0xc0) === 0x80; back++) end--;
    pieces.push(bytes.subarray(start, end));
  }
  return pieces;
}

/** Puts a request's body on the append path. */
export function appendContent(
  core: TopicCore,
  commit: Commit,
  { bytes }: Content,
  { caller, lines }: CallContext,
): void {
  if (bytes) {
    core.appender.limiter.charge(caller, 1);
    commit.appendBytes(piecesOf(bytes));
  } else if (lines.length > 0) {
    const producer = randomId();
    const stamper = new Stamper({ topic: core.name, subject: caller.subject, anyJson: true });
    const messages = stamper.stampAll(lines, (index) => producedId(producer, index + 1));
    core.appender.limiter.charge(caller, messages.length);
    commit.append(messages, caller);
  }
}

/** Whether the request repeats one that was taken. Throws if its producer is stale, or has skipped a number. */
function isRepeat({ epoch, seq }: StreamProducer, known: ProducerState | undefined): boolean {
  if (known && epoch < known.epoch) {
    const details = { epoch: known.epoch };
    throw new TidelogError("forbidden", `This producer has moved on to epoch ${known.epoch}`, { details });
  }
  if (known && epoch > known.epoch && seq !== 0) {
    throw new TidelogError("invalid_argument", "A new Producer-Epoch must start at Producer-Seq 0");
  }
  const expected = known?.epoch === epoch ? known.seq + 1 : 0;
  if (seq <= expected) return seq < expected;
  const details = { expectedSeq: expected, receivedSeq: seq };
  throw new TidelogError("out_of_order", `The next Producer-Seq is ${expected}, not ${seq}`, { details });
}

function advanceStreamSeq(core: TopicCore, { subject }: Caller, seq: string): void {
  const row = new ProducerRow<string>(core, [subject, "stream", "seq", ""]);
  if (row.value !== undefined && seq <= row.value) {
    throw new TidelogError("conflict", `Stream-Seq must sort after ${quote(row.value)}, and ${quote(seq)} does not`);
  }
  row.save(seq);
}

function write(core: TopicCore, commit: Commit, input: WriteInput, context: CallContext): Written {
  const { contentType, closed = false } = core.require();
  const { producer, close } = input;
  const hasBody = !!input.bytes || context.lines.length > 0;
  const tail = (): string => core.offsetAt(commit.tail);
  const row = producer && new ProducerRow<ProducerState>(core, [context.caller.subject, "stream", producer.id]);
  const known = row?.value;
  const repeated = (): Written => ({ tail: tail(), closed, duplicate: true, producer: known });

  if (closed) {
    if (!producer && !hasBody) return repeated();
    if (known?.closed && known.epoch === producer?.epoch && known.seq === producer.seq) return repeated();
    if (producer && known && producer.epoch < known.epoch) isRepeat(producer, known);
    commit.refuseUnlessWritable();
  }
  if (hasBody && mediaTypeOf(input.contentType ?? null) !== mediaTypeOf(contentType)) {
    throw new TidelogError(
      "wrong_content_type",
      `This stream holds ${quote(contentType)}, not ${quote(input.contentType)}`,
    );
  }
  if (producer && isRepeat(producer, known)) {
    core.count("duplicates", Math.max(1, context.lines.length));
    return repeated();
  }
  if (input.seq !== undefined) advanceStreamSeq(core, context.caller, input.seq);
  appendContent(core, commit, input, context);
  if (producer) row?.save({ epoch: producer.epoch, seq: producer.seq, closed: close || undefined });
  if (close) core.update({ closed: true });
  return { tail: tail(), closed: close, producer };
}

/** Appends to a stream, closes it, or both at once. */
export async function writeStream(core: TopicCore, input: WriteInput, context: CallContext): Promise<Written> {
  const size = input.bytes?.length ?? sizeOf(context.lines);
  const written = await core.appender.submit((commit) => write(core, commit, input, context), size);
  core.lifetime.touch();
  if (input.close) core.sockets.announce();
  return written;
}
