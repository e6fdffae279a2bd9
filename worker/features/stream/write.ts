import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_STREAM_MESSAGES } from "../../../src/protocol/limits.ts";
import type { Operation } from "../../contract/index.ts";
import { type CallContext, type Caller, mediaTypeOf, ProducerRow, type Topic, type Write } from "../../kernel/index.ts";
import { problemResponse, readBytes, type TopicRequest } from "../../transport/index.ts";
import { StreamBody } from "./body.ts";
import type { StreamProducer, WriteInput, Written } from "./calls.ts";
import { eventsIn, ON_ONE_LOG, STREAM_ROUTE } from "./calls.ts";
import { demandMayClose, refuseUnlessMayClose } from "./closing.ts";
import { headersOf } from "./describe.ts";
import { contentOf, contentTypeOf, producerOf, textHeader, wantsClose } from "./request.ts";

interface ProducerState {
  epoch: number;
  seq: number;
  /** Its last request closed the stream. */
  closed?: boolean;
}

function rowOf(topic: Topic, { subject }: Caller, { id }: StreamProducer): ProducerRow<ProducerState> {
  return new ProducerRow(topic, [subject, "stream", id]);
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

function advanceStreamSeq(topic: Topic, { subject }: Caller, seq: string): void {
  const row = new ProducerRow<string>(topic, [subject, "stream", "seq", ""]);
  if (row.value !== undefined && seq <= row.value) {
    throw new TidelogError("conflict", `Stream-Seq must sort after ${quote(row.value)}, and ${quote(seq)} does not`);
  }
  row.save(seq);
}

function take(topic: Topic, write: Write, input: WriteInput, body: StreamBody, context: CallContext): Written {
  const { contentType, closed = false } = topic.require();
  const { producer, close } = input;
  if (close) demandMayClose(topic, context.caller);
  const hasBody = !!input.bytes || context.lines.length > 0;
  const tail = (): string => topic.offsetAt(write.tail);
  const row = producer && rowOf(topic, context.caller, producer);
  const known = row?.value;
  const repeated = (): Written => ({ tail: tail(), closed, duplicate: true, producer: known });

  if (closed) {
    if (!producer && !hasBody) return repeated();
    if (known?.closed && known.epoch === producer?.epoch && known.seq === producer.seq) return repeated();
    if (producer && known && producer.epoch < known.epoch) isRepeat(producer, known);
    write.refuseIfClosed();
  }
  if (hasBody && mediaTypeOf(input.contentType ?? null) !== mediaTypeOf(contentType)) {
    throw new TidelogError(
      "wrong_content_type",
      `This stream holds ${quote(contentType)}, not ${quote(input.contentType)}`,
    );
  }
  if (producer && isRepeat(producer, known)) {
    topic.count("duplicates", Math.max(1, context.lines.length));
    return repeated();
  }
  if (input.seq !== undefined) advanceStreamSeq(topic, context.caller, input.seq);
  body.appendTo(write);
  if (producer) row?.save({ epoch: producer.epoch, seq: producer.seq, closed: close || undefined });
  if (close) topic.update({ closed: true });
  return { tail: tail(), closed: close, producer };
}

/** The protocol wants the facts of a refusal in headers. */
function refusedWrite(error: unknown): Response {
  if (!(error instanceof TidelogError)) throw error;
  const { tail, epoch, expectedSeq, receivedSeq } = error.details;
  return problemResponse(
    error,
    headersOf({
      "stream-closed": error.code === "topic_closed",
      "stream-next-offset": tail,
      "producer-epoch": epoch,
      "producer-expected-seq": expectedSeq,
      "producer-received-seq": receivedSeq,
    }),
  );
}

async function serveWrite({ topic, request }: TopicRequest): Promise<Response> {
  const { headers } = request;
  const close = wantsClose(headers);
  if (close) await refuseUnlessMayClose(topic);
  const producer = producerOf(headers);
  const body = await readBytes(request);
  const contentType = body.length > 0 ? contentTypeOf(headers) : undefined;
  if (body.length > 0 && !contentType)
    throw new TidelogError("invalid_argument", "An append needs the stream's Content-Type");
  const { lines, bytes } = contentOf(request, body, contentType);
  if (lines?.length === 0 || (body.length === 0 && !close)) {
    throw new TidelogError(
      "invalid_argument",
      "There is nothing to append: send a body that is not empty, or Stream-Closed: true",
    );
  }
  const input: WriteInput = { contentType, bytes, close, producer, seq: textHeader(headers, "Stream-Seq") };
  const answer = (written: Written): Response =>
    new Response(null, {
      status: producer && body.length > 0 && !written.duplicate ? 200 : 204,
      headers: headersOf({
        "stream-next-offset": written.tail,
        "stream-closed": written.closed,
        "producer-epoch": written.producer?.epoch,
        "producer-seq": written.producer?.seq,
      }),
    });
  return topic.call(writeStream, input, { lines, idempotent: !!producer }).then(answer, refusedWrite);
}

/** Appends to a stream, closes it, or both at once. */
export const writeStream: Operation<WriteInput, Written> = {
  name: "stream.write",
  right: "publish",
  effect: "write",
  events: eventsIn,
  maxLines: MAX_STREAM_MESSAGES,
  routes: [`POST ${STREAM_ROUTE}`],
  serve: serveWrite,
  partitions: ON_ONE_LOG,
  async run(topic, input, context) {
    const { producer } = input;
    const body = new StreamBody(topic, input, context);
    const offer = body.offer(
      () => topic.require() && !!producer && isRepeat(producer, rowOf(topic, context.caller, producer).value),
    );
    const written = await topic.write(context, (write) => take(topic, write, input, body, context), offer);
    if (input.close) topic.sockets.announce();
    return written;
  },
};
