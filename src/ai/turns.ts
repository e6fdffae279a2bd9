// A chat is a topic of requests, each with a stream that answers it. Pages and the server make the same messages of it.
import { readUIMessageStream, type UIMessage, type UIMessageChunk } from "ai";
import { quote, TidelogError } from "../protocol/errors.ts";
import { isRecord } from "../protocol/json.ts";
import type { Offset } from "../protocol/offset.ts";
import type { StreamStatus } from "../protocol/streams.ts";

/** The type of the event by which a page asks for an answer. The answer is the stream with that event's id. */
export const CHAT_REQUEST = "chat.requested";

export interface ChatRequest {
  /** The messages that are new or changed. The last is the one to answer, or if it is the assistant's, to go on with. */
  messages: UIMessage[];
  /** The page's options of these names. */
  body?: object;
  metadata?: unknown;
}

export interface Answer {
  attempt: string;
  status: StreamStatus;
  chunks: readonly UIMessageChunk[];
}

export interface Turn {
  id: string;
  request: ChatRequest;
  /** The request is not in the log yet. */
  isPending?: boolean;
  /** The request is recent, and has had no answer. One whose answer was erased is not. */
  isAwaited?: boolean;
  answer: Answer | undefined;
}

/** A place in the conversation. */
export interface Slot {
  id: string;
  /** Unset for an answer that has no content yet. */
  message: UIMessage | undefined;
  /** The turn whose answer it is. */
  turn?: string;
}

function isMessage(message: unknown): boolean {
  if (!isRecord(message) || typeof message.id !== "string" || !Array.isArray(message.parts)) return false;
  const isPart = (part: unknown): boolean => isRecord(part) && typeof part.type === "string";
  return (message.role === "user" || message.role === "assistant") && message.parts.every(isPart);
}

/** Any publisher can send the type, and a request that is none must not spoil the chat. */
export function isRequest(data: unknown): data is ChatRequest {
  return isRecord(data) && Array.isArray(data.messages) && data.messages.length > 0 && data.messages.every(isMessage);
}

/** Partitions would put requests in any order. */
export function demandOneLog(topic: string, offset: Offset | undefined): void {
  if (!offset?.includes(".")) return;
  throw new TidelogError("needs_one_order", `A chat needs one order of events, and ${quote(topic)} is partitioned`);
}

/** The assistant's message that a turn's answer adds to: one that a tool's output has sent back, or an empty one. */
export function baseOf({ id, request }: Pick<Turn, "id" | "request">): UIMessage {
  const last = request.messages.at(-1);
  return last?.role === "assistant" ? last : { id, role: "assistant", parts: [] };
}

/** A stored chunk as the SDK is to get it: its own copy, and with no say over the message's id. */
export function toGive(chunk: UIMessageChunk): UIMessageChunk {
  return structuredClone(chunk?.type === "start" ? { ...chunk, messageId: undefined } : chunk);
}

/** The message that a turn's answer makes, unless it has no content. */
export async function answerOf(turn: Turn): Promise<UIMessage | undefined> {
  let message = structuredClone(baseOf(turn));
  const stream = new ReadableStream<UIMessageChunk>({
    start(controller) {
      for (const chunk of turn.answer?.chunks ?? []) controller.enqueue(toGive(chunk));
      controller.close();
    },
  });
  for await (const built of readUIMessageStream({ message, stream })) message = built;
  if (turn.answer?.status !== "open") {
    for (const part of message.parts) if ("text" in part && part.state === "streaming") part.state = "done";
  }
  return message.parts.some(({ type }) => type !== "step-start") ? message : undefined;
}

/**
 * The conversation after these turns. A message replaces an earlier one with its id. If it is a user's, it has been edited
 * or is to be answered anew, so what followed it goes.
 */
export async function converse(
  turns: readonly Turn[],
  build: (turn: Turn) => Promise<UIMessage | undefined> | undefined,
): Promise<Slot[]> {
  const slots: Slot[] = [];
  function put(slot: Slot): void {
    const at = slots.findLastIndex(({ id }) => id === slot.id);
    if (at < 0) slots.push(slot);
    else slots.splice(at, slot.message?.role === "user" ? Infinity : 1, slot);
  }
  for (const turn of turns) {
    for (const message of turn.request.messages) put({ id: message.id, message });
    const base = baseOf(turn);
    const message = (await build(turn)) ?? (base.parts.length > 0 ? base : undefined);
    put({ id: base.id, message, turn: turn.id });
  }
  return slots;
}
