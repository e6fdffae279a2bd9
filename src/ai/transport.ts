import { type ChatTransport, isToolUIPart, type UIMessage, type UIMessageChunk } from "ai";
import type { Topic } from "../client/topic.ts";
import { abortable, ignore, onAbort, scope } from "../client/waiting.ts";
import { checkCount } from "../handlers/options.ts";
import { sleep } from "../handlers/sleep.ts";
import type { AnyTopic } from "../live/claim.ts";
import { type Duration, milliseconds } from "../protocol/duration.ts";
import { TidelogError } from "../protocol/errors.ts";
import { randomId } from "../protocol/names.ts";
import { followStream } from "../streams/follow.ts";
import { DEFAULT_WAIT_MS } from "../streams/limits.ts";
import { stopStream } from "../streams/pipe.ts";
import { ChatLog } from "./chat-log.ts";
import { chunksOf } from "./chunks.ts";
import { type FollowedChat, Follower, type Progress, turnToResume } from "./follower.ts";
import { DEFAULT_LAST } from "./limits.ts";
import { baseOf, CHAT_REQUEST, type ChatRequest, demandOneLog, isRequest } from "./turns.ts";

export interface ChatTransportOptions {
  /** How many of the chat's last events a page opens with. A question and its answer are three. The default is 300. */
  last?: number;
  /** How long to wait for an answer to begin once its request is in the log. The default is 30 s. */
  wait?: Duration;
}

type Sending<Message extends UIMessage> = Parameters<ChatTransport<Message>["sendMessages"]>[0];

/** The SDK takes this for a stop: it reports no error, and sends nothing by itself. */
function quietEnd(): DOMException {
  return new DOMException("The answer was stopped or replaced", "AbortError");
}

function noProgress(): Progress {
  return { reading: new Map(), built: new Set(), tried: new Map(), stopped: new Set() };
}

/** What a request has to carry: the message that it is about, and the one before if the page may have run its tools. */
function changedIn({ messages, messageId, trigger }: Sending<UIMessage>): UIMessage[] {
  const named = trigger === "submit-message" ? messages.findIndex(({ id }) => id === messageId) : -1;
  const at = named < 0 ? messages.length - 1 : named;
  const hasOutputs = messages[at]?.role === "user" && messages[at - 1]?.parts.some(isToolUIPart);
  return messages.slice(hasOutputs ? at - 1 : at, at + 1);
}

/** Tabs that follow one answer each run its tools. They give the request that goes on from it one id, so it counts once. */
function idAfter(turn: string): string {
  const [first, count = 0] = turn.split("+");
  return `${first}+${Number(count) + 1}`;
}

/** Carries one chat of the AI SDK over one topic. */
export class TopicChatTransport<Message extends UIMessage = UIMessage> implements ChatTransport<Message> {
  readonly resumeStreamIsReplay: boolean = true;
  readonly #topic: Topic;
  readonly #log: ChatLog;
  readonly #waitMs: number;
  #progress = noProgress();
  #follower: Follower | undefined;

  /** @internal */
  constructor(topic: Topic, { last = DEFAULT_LAST, wait = DEFAULT_WAIT_MS }: ChatTransportOptions) {
    this.#topic = topic;
    this.#waitMs = milliseconds(wait, "wait");
    this.#log = new ChatLog(topic, checkCount(last, "last"), this.#waitMs);
  }

  /**
   * Gives a chat the topic's messages, now and as other tabs and devices add to them, and has it resume any answer that is
   * under way. It returns what ends that.
   */
  follow(chat: FollowedChat<Message>): () => void {
    if (this.#follower && !this.#follower.signal.aborted) {
      throw new TidelogError("conflict", "This transport follows a chat already: make one for each chat");
    }
    const run = scope(this.#topic.context.session.signal);
    if (this.#follower) this.#progress = noProgress();
    this.#follower = new Follower(chat as unknown as FollowedChat, this.#log, this.#progress, run.signal);
    return () => run.abort();
  }

  async sendMessages(options: Sending<Message>): Promise<ReadableStream<UIMessageChunk>> {
    const { body, metadata, abortSignal } = options;
    const request: ChatRequest = { messages: structuredClone(changedIn(options)), body, metadata };
    if (!isRequest(request)) {
      throw new TidelogError("invalid_argument", "A chat's last message must be a user's or the assistant's");
    }
    const { latest } = this.#progress;
    const id = latest && request.messages.at(-1)?.role === "assistant" ? idAfter(latest) : randomId();
    const publish = async (): Promise<void> => {
      const { offset } = await this.#topic.publish(CHAT_REQUEST, request, { id });
      demandOneLog(this.#topic.name, offset);
    };
    return this.#read(id, [{ type: "start", messageId: baseOf({ id, request }).id }], abortSignal, publish());
  }

  async reconnectToStream(options: { abortSignal?: AbortSignal } = {}): Promise<ReadableStream<UIMessageChunk> | null> {
    const run = scope(options.abortSignal);
    try {
      await abortable(this.#log.hold(run.signal).ready, run.signal);
      const { turns } = this.#log;
      const turn = turnToResume(turns, this.#progress) ?? turns.findLast(({ answer }) => answer?.status === "open");
      if (!turn) return null;
      const base = structuredClone(baseOf(turn));
      const start = { type: "start", messageId: base.id, messageMetadata: base.metadata } as const;
      return this.#read(turn.id, [start, ...chunksOf(base)], options.abortSignal);
    } finally {
      run.abort();
    }
  }

  /** `lead`, and then the answer of a turn, once its request has been `sent`. */
  #read(
    id: string,
    lead: UIMessageChunk[],
    abortSignal: AbortSignal | undefined,
    sent?: Promise<void>,
  ): ReadableStream<UIMessageChunk> {
    const log = this.#log;
    const progress = this.#progress;
    const { reading, built, tried } = progress;
    const run = scope(abortSignal);
    let isWhole = false;
    let attempt = "";
    log.hold(run.signal);
    progress.latest = id;
    built.add(id);
    reading.set(id, (reading.get(id) ?? 0) + 1);
    sent?.catch(() => this.#follower?.restore());
    onAbort(run.signal, () => {
      const others = (reading.get(id) ?? 1) - 1;
      if (others > 0) return void reading.set(id, others);
      reading.delete(id);
      tried.set(id, attempt);
      if (!isWhole) built.delete(id);
      if (abortSignal?.aborted) void this.#stop(id, progress, sent);
      this.#follower?.review();
    });
    const chunks = log.read(id, run.signal, (current) => {
      attempt = current;
    });
    const pull = async (controller: ReadableStreamDefaultController<UIMessageChunk>): Promise<void> => {
      try {
        await sent;
        const { done, value } = await chunks.next();
        // The message appears with the answer's first chunk, as it does with the SDK's own transport.
        if (!done) return [...lead.splice(0), value].forEach((chunk) => void controller.enqueue(chunk));
        isWhole = value === "done";
        if (!isWhole && this.#isFollowed) throw quietEnd();
        controller.close();
      } catch (error) {
        controller.error(this.#isFollowed && (error as TidelogError).code === "stream_replaced" ? quietEnd() : error);
      }
      run.abort();
    };
    return new ReadableStream({ pull, cancel: () => run.abort() }, { highWaterMark: 0 });
  }

  get #isFollowed(): boolean {
    return this.#follower?.signal.aborted === false;
  }

  /** The SDK also aborts when its component goes, and when it resumes anew. Neither is to stop the answer. */
  async #stop(id: string, progress: Progress, sent: Promise<void> | undefined): Promise<void> {
    const follower = this.#follower;
    await sleep(0);
    if (follower?.signal.aborted || progress.reading.has(id)) return;
    progress.stopped.add(id);
    const { context } = this.#topic;
    const { session } = context;
    try {
      await sent?.catch(ignore);
      // Only a stream that has begun can be stopped.
      for await (const _ of followStream(context, id, this.#waitMs, session.signal)) break;
      await stopStream(this.#topic, id);
    } catch (error) {
      const isMoot = session.signal.aborted || (error as TidelogError).code === "not_found";
      if (!isMoot) session.warn(error as TidelogError, context.name);
    }
  }
}

/** A transport for `useChat` whose chat is a topic. A consumer answers it with `answerChat`. */
export function chatTransport<Message extends UIMessage = UIMessage>(
  topic: AnyTopic,
  options: ChatTransportOptions = {},
): TopicChatTransport<Message> {
  return new TopicChatTransport(topic as Topic, options);
}
