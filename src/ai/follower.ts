import type { UIMessage } from "ai";
import { ignore, inTurn, onAbort } from "../client/waiting.ts";
import { sleep } from "../handlers/sleep.ts";
import type { ChatLog } from "./chat-log.ts";
import { type Answer, answerOf, converse, type Slot, type Turn } from "./turns.ts";

/** What `useChat` gives has both. */
export interface FollowedChat<Message extends UIMessage = UIMessage> {
  setMessages(update: (messages: Message[]) => Message[]): void;
  resumeStream(): Promise<void>;
}

/** What the transport has had the SDK read. */
export interface Progress {
  /** For each turn whose answer is being read, the number of readers. */
  readonly reading: Map<string, number>;
  /** The turns whose message the SDK is building, or has built to the end. Its copy may have a tool's output too. */
  readonly built: Set<string>;
  /** For each turn, the attempt at which its last read ended; empty if none had begun. */
  readonly tried: Map<string, string>;
  /** The turns that this page has asked to stop. */
  readonly stopped: Set<string>;
  /** The last turn that the SDK's messages have. */
  latest?: string;
}

/** The turn whose answer the SDK should be reading. One that it gave up on is read again if it has a new attempt. */
export function turnToResume(turns: readonly Turn[], { tried, stopped }: Progress): Turn | undefined {
  const isUntried = ({ id, answer }: Turn): boolean => !stopped.has(id) && tried.get(id) !== (answer?.attempt ?? "");
  const open = turns.find((turn) => turn.answer?.status === "open" && isUntried(turn));
  const last = turns.at(-1);
  return open ?? (last && isUntried(last) && (last.answer ? tried.has(last.id) : last.isAwaited) ? last : undefined);
}

/** Keeps a chat's messages those of the log, and has the chat resume each answer that is under way. */
export class Follower {
  readonly signal: AbortSignal;
  readonly #chat: FollowedChat;
  readonly #log: ChatLog;
  readonly #progress: Progress;
  readonly #inTurn = inTurn();
  readonly #messages = new WeakMap<Answer, Promise<UIMessage | undefined>>();
  /** What the chat was last given. Where the log still has the same, the chat's own copy stands. */
  #given: Slot[] | undefined;
  #isReady = false;
  #isDue = false;
  #isResuming = false;
  /** The attempt that the chat was last asked to resume. A chat with another transport would be asked for ever. */
  #resumed = "";

  constructor(chat: FollowedChat, log: ChatLog, progress: Progress, signal: AbortSignal) {
    this.#chat = chat;
    this.#log = log;
    this.#progress = progress;
    this.signal = signal;
    const lines = log.hold(signal);
    onAbort(signal, lines.subscribe(this.review));
    lines.ready.then(() => {
      this.#isReady = true;
      this.review();
    }, ignore);
  }

  /** It waits a turn of the event loop, in which the SDK finishes with an answer and may send a tool's output. */
  readonly review = (): void => {
    if (this.#isDue) return;
    this.#isDue = true;
    void this.#inTurn(async () => {
      await sleep(0);
      this.#isDue = false;
      await this.#update();
    }).catch(console.error);
  };

  /** The SDK has changed its messages for a request that the log did not take. */
  restore(): void {
    this.#given = undefined;
    this.review();
  }

  async #update(): Promise<void> {
    const progress = this.#progress;
    const { turns } = this.#log;
    const slots = await converse(turns, (turn) => this.#build(turn));
    const isAhead = [...progress.reading.keys()].some((id) => !turns.some((turn) => turn.id === id));
    if (this.signal.aborted || isAhead || !(this.#isReady || slots.length > 0)) return;
    // The chat must not keep its copy of an answer that has been erased.
    for (const { id, answer } of turns) if (!answer && !progress.reading.has(id)) progress.built.delete(id);
    this.#show(slots);
    if (progress.reading.size > 0 || this.#isResuming) return;
    progress.latest = turns.at(-1)?.id;
    const turn = this.#isReady ? turnToResume(turns, progress) : undefined;
    const attempt = `${turn?.id} ${turn?.answer?.attempt}`;
    if (!turn || attempt === this.#resumed) return;
    this.#resumed = attempt;
    this.#isResuming = true;
    void this.#chat.resumeStream().finally(() => {
      this.#isResuming = false;
      this.review();
    });
  }

  #build(turn: Turn): Promise<UIMessage | undefined> | undefined {
    const { answer } = turn;
    if (!answer || (answer.status === "open" && this.#progress.built.has(turn.id))) return undefined;
    if (!this.#messages.has(answer)) this.#messages.set(answer, answerOf(turn));
    return this.#messages.get(answer);
  }

  #show(slots: Slot[]): void {
    const before = this.#given;
    const isSame = (one: Slot | undefined, other: Slot): boolean =>
      one?.id === other.id && one.message === other.message;
    if (before?.length === slots.length && slots.every((slot, at) => isSame(before[at], slot))) return;
    this.#given = slots;
    const given = new Map(before?.map((slot) => [slot.id, slot]));
    this.#chat.setMessages((messages) => {
      const own = new Map(messages.map((message) => [message.id, message]));
      return slots.flatMap((slot) => {
        const stands = isSame(given.get(slot.id), slot) || this.#progress.built.has(slot.turn ?? "");
        return (stands ? own.get(slot.id) : undefined) ?? structuredClone(slot.message) ?? [];
      });
    });
  }
}
