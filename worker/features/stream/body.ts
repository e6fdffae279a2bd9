import { producedId } from "../../../src/protocol/envelope.ts";
import { MAX_EVENT_BYTES } from "../../../src/protocol/limits.ts";
import { randomId } from "../../../src/protocol/names.ts";
import { type CallContext, type Message, type Offer, Stamper, type Topic, type Write } from "../../kernel/index.ts";
import type { Content } from "./calls.ts";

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

/** A request's body: its JSON messages, stamped when they are first needed, or its bytes. */
export class StreamBody {
  readonly #topic: Topic;
  readonly #bytes: Uint8Array | undefined;
  readonly #context: CallContext;
  #messages: Message[] | undefined;

  constructor(topic: Topic, { bytes }: Content, context: CallContext) {
    this.#topic = topic;
    this.#bytes = bytes;
    this.#context = context;
  }

  get messages(): Message[] {
    const { caller, lines } = this.#context;
    const producer = randomId();
    const stamper = new Stamper({ topic: this.#topic.name, subject: caller.subject, anyJson: true });
    this.#messages ??= stamper.stampAll(lines, (index) => producedId(producer, index + 1));
    return this.#messages;
  }

  /** `isRepeat` says whether the request has been taken before. */
  offer(isRepeat?: () => boolean): Offer {
    const isEmpty = this.#context.lines.length === 0;
    return { size: this.#bytes?.length, batches: () => (isEmpty || isRepeat?.() ? [] : [this.messages]) };
  }

  appendTo(write: Write): void {
    if (this.#bytes) write.appendBytes(piecesOf(this.#bytes));
    else if (this.#context.lines.length > 0) write.append(this.messages);
  }
}
