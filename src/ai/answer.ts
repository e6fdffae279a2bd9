import type { UIMessage, UIMessageChunk } from "ai";
import type { Topic } from "../client/topic.ts";
import type { AnyTopic } from "../live/claim.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import type { Offset } from "../protocol/offset.ts";
import { isStreamEvent, STREAM_TYPE } from "../protocol/streams.ts";
import { type Piped, type PipeOptions, pipe } from "../streams/pipe.ts";
import type { Chunks } from "../streams/source.ts";
import { joinDeltas } from "./chunks.ts";
import { type Answer, answerOf, CHAT_REQUEST, converse, demandOneLog, isRequest, type Turn } from "./turns.ts";

/** What there is to answer. All but `signal` comes from the page, so check it as you would a request's body. */
export interface ChatPrompt<Message extends UIMessage = UIMessage> {
  /** The conversation up to the request. */
  messages: Message[];
  /** The options of these names that the page gave to `sendMessage`. */
  body: object | undefined;
  metadata: unknown;
  /** Aborts when the answer is stopped or replaced. Give it to the model. */
  signal: AbortSignal;
}

/** The turns up to and with the request `id`, which is left unanswered. */
async function turnsUpTo(topic: Topic, id: string, signal: AbortSignal): Promise<Turn[]> {
  const turns = new Map<string, Turn>();
  for await (const { attributes: event } of topic.read({ types: [CHAT_REQUEST, STREAM_TYPE], signal })) {
    if (isStreamEvent(event)) {
      const turn = turns.get(event.streamid);
      if (!turn || turn.id === id) continue;
      const before: Answer["chunks"] = event.streamfrom > 0 ? (turn.answer?.chunks ?? []) : [];
      const chunks = before.concat(Array.isArray(event.data) ? (event.data as UIMessageChunk[]) : []);
      turn.answer = { attempt: event.streamattempt, status: event.streamstatus, chunks };
    } else if (isRequest(event.data) && !turns.has(event.id) && !turns.has(id)) {
      turns.set(event.id, { id: event.id, request: event.data, answer: undefined });
    }
  }
  if (turns.has(id)) return [...turns.values()];
  throw new TidelogError("not_found", `${quote(topic.name)} no longer has the request ${quote(id)}`);
}

/**
 * Answers a `chat.requested` event, in a consumer. It reads the conversation from the topic, and pipes the chunks that
 * `generate` gives. On a redelivery it replaces an unfinished answer, and does not ask again for a finished one.
 */
export async function answerChat<Message extends UIMessage = UIMessage>(
  topic: AnyTopic,
  event: { readonly id: string; readonly offset: Offset; readonly data: unknown },
  generate: (prompt: ChatPrompt<Message>) => Chunks<UIMessageChunk> | PromiseLike<Chunks<UIMessageChunk>>,
  options: Omit<PipeOptions, "id"> = {},
): Promise<Piped> {
  const { id, offset, data: request } = event;
  demandOneLog(topic.name, offset);
  if (!isRequest(request)) {
    const expected = `a ${CHAT_REQUEST} with messages of a user or an assistant`;
    throw new TidelogError("invalid_event", `The event ${quote(id)} is not ${expected}`);
  }
  async function source(signal: AbortSignal): Promise<Chunks<UIMessageChunk>> {
    const slots = await converse(await turnsUpTo(topic as Topic, id, signal), answerOf);
    const messages = slots.flatMap(({ message }) => (message as Message | undefined) ?? []);
    const { body, metadata } = request as Turn["request"];
    return generate({ messages, body, metadata, signal });
  }
  return pipe(topic, source, { ...options, id, join: joinDeltas });
}
