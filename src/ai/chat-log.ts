import type { UIMessageChunk } from "ai";
import type { Topic } from "../client/topic.ts";
import { checkSignal, onAbort, pause, scope } from "../client/waiting.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { STREAM_TYPE } from "../protocol/streams.ts";
import { streamFailed, streamReplaced } from "../streams/errors.ts";
import type { TimelineEntry } from "../timeline/entries.ts";
import { type Timeline, timeline } from "../timeline/timeline.ts";
import { type Answer, CHAT_REQUEST, isRequest, type Turn, toGive } from "./turns.ts";

/** A chat's turns, from a timeline that is open for as long as anything holds it. */
export class ChatLog {
  readonly #topic: Topic;
  readonly #last: number;
  readonly #waitMs: number;
  readonly #answered = new WeakSet<TimelineEntry>();
  readonly #answers = new WeakMap<TimelineEntry, Answer>();
  #lines: Timeline | undefined;
  #holders = 0;

  constructor(topic: Topic, last: number, waitMs: number) {
    this.#waitMs = waitMs;
    this.#topic = topic;
    this.#last = last;
  }

  /** Of the timeline that is held. An answer that has not changed stays the same object. */
  get turns(): Turn[] {
    const entries = this.#lines?.state ?? [];
    const answers = new Map<string, Answer>();
    for (const entry of entries) if (entry.stream) answers.set(entry.id, this.#answerIn(entry, entry.stream));
    const turns = new Map<string, Turn>();
    for (const entry of entries) {
      const { id, data: request, pending: isPending, refused, time = "" } = entry;
      if (refused || turns.has(id) || !isRequest(request)) continue;
      const answer = answers.get(id);
      if (answer) this.#answered.add(entry);
      const isRecent = isPending || Date.now() - Date.parse(time) < this.#waitMs;
      turns.set(id, { id, request, answer, isPending, isAwaited: isRecent && !this.#answered.has(entry) });
    }
    return [...turns.values()];
  }

  /** Keeps the timeline open until `signal` aborts. */
  hold(signal: AbortSignal): Timeline {
    if (this.#lines?.error) this.#lines = undefined;
    this.#lines ??= timeline(this.#topic, { last: this.#last, types: [CHAT_REQUEST, STREAM_TYPE] });
    const lines = this.#lines;
    this.#holders++;
    onAbort(signal, () => {
      if (--this.#holders > 0) return;
      void this.#lines?.close();
      this.#lines = undefined;
    });
    return lines;
  }

  /** The chunks of one attempt at an answer. It throws if that fails or is replaced. `onAttempt` hears which it is. */
  async *read(
    id: string,
    signal: AbortSignal,
    onAttempt: (attempt: string) => void,
  ): AsyncGenerator<UIMessageChunk, "done" | "stopped"> {
    const run = scope(signal, this.#topic.context.session.signal);
    let change = new AbortController();
    let giveUpAt = performance.now() + this.#waitMs;
    let attempt: string | undefined;
    try {
      const lines = this.hold(run.signal);
      onAbort(
        run.signal,
        lines.subscribe(() => change.abort()),
      );
      for (let given = 0; ; ) {
        checkSignal(run.signal);
        if (lines.error) throw lines.error;
        change = new AbortController();
        const { answer, isPending } = this.turns.find((turn) => turn.id === id) ?? {};
        if (attempt && !answer) throw new TidelogError("not_found", `The answer ${quote(id)} has been erased`);
        if (attempt && attempt !== answer?.attempt) throw streamReplaced(id);
        if (answer) onAttempt(answer.attempt);
        for (const chunk of answer?.chunks.slice(given) ?? []) {
          attempt = answer?.attempt;
          given++;
          yield toGive(chunk);
        }
        if (answer?.status === "failed") throw streamFailed(id);
        if (answer && answer.status !== "open") return answer.status;
        if (isPending) giveUpAt = performance.now() + this.#waitMs;
        const left = answer || isPending ? Infinity : giveUpAt - performance.now();
        if (left <= 0) throw this.#unanswered();
        await pause(left, run.signal, change.signal);
      }
    } finally {
      run.abort();
    }
  }

  #unanswered(): TidelogError {
    const advice = "see that a consumer calls answerChat for it";
    return new TidelogError("timeout", `No answer has begun on ${quote(this.#topic.name)}: ${advice}`);
  }

  #answerIn(entry: TimelineEntry, status: Answer["status"]): Answer {
    const chunks = Array.isArray(entry.data) ? entry.data : [];
    const answer = this.#answers.get(entry) ?? { attempt: `${entry.attributes.streamattempt}`, status, chunks };
    this.#answers.set(entry, answer);
    return answer;
  }
}
