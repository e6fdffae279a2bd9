import { TidelogError } from "../../../src/protocol/errors.ts";
import type { Judge, MessageUse } from "../hooks.ts";
import { type Message, sizeOf } from "../log/message.ts";
import type { CallContext } from "../operation.ts";
import type { Offer, Topic, Write } from "../topic.ts";
import { Appender } from "./appender.ts";
import { Commit } from "./commit.ts";
import { RateLimiter } from "./rate-limiter.ts";
import type { Room } from "./room.ts";
import { refuseUnlessAccepted, Screening } from "./screening.ts";

/** The ways in for what callers send: to be stored, to be tried without storing, or to be passed on. */
export class Admission {
  readonly #topic: Topic;
  readonly #room: Room;
  readonly #limiter: RateLimiter;
  readonly #appender: Appender;
  readonly #screening: Screening;

  constructor(topic: Topic, room: Room) {
    this.#topic = topic;
    this.#room = room;
    this.#limiter = new RateLimiter(topic);
    this.#appender = new Appender(topic, this.#limiter, room);
    this.#screening = new Screening(topic, this.#limiter);
  }

  write<T>(context: CallContext, work: (write: Write) => T, offer: Offer): Promise<T> {
    const { size = sizeOf(context.lines), batches } = offer;
    const judge = this.#judge(context, "append");
    const submit = (): Promise<T> => this.#appender.submit(context, work, size, !!judge);
    if (!judge || !batches) return submit();
    // A resend can be told only once the first is in the log.
    this.#appender.flushIfRepeated(context);
    return this.#screening.run({ caller: context.caller, use: "append", judge, size, batches }, submit);
  }

  flush(): void {
    this.#appender.flush();
  }

  async rehearse(messages: Message[], context: CallContext): Promise<void> {
    const isJudged = !!this.#judge(context, "append");
    await this.#screen(messages, context, "append", () => {
      new Commit(this.#topic, this.#limiter, this.#room.make()).rehearse(messages, context.caller, isJudged);
    });
  }

  pass(messages: Message[], context: CallContext, use: MessageUse): void | Promise<void> {
    if (messages.some(({ event }) => event?.deliverat != null || event?.expectedversion != null)) {
      throw new TidelogError("invalid_event", "An event that is never stored cannot be scheduled or expect a version");
    }
    return this.#screen(messages, context, use, () => {
      if (messages[0]?.verdict) refuseUnlessAccepted(messages);
      else this.#limiter.charge(context.caller, messages.length);
    });
  }

  #screen(messages: Message[], context: CallContext, use: MessageUse, then: () => void): void | Promise<void> {
    const { caller, lines } = context;
    const judge = this.#judge(context, use);
    if (!judge) return then();
    return this.#screening.run({ caller, use, judge, size: sizeOf(lines), batches: () => [messages] }, async () =>
      then(),
    );
  }

  #judge({ caller }: CallContext, use: MessageUse): Judge | undefined {
    return this.#topic.hooks.judge[0]?.(caller, use);
  }
}
