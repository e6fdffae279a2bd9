import { sendUntilAnswered } from "../aggregate/send.ts";
import { requestText } from "../client/link/http.ts";
import type { Session } from "../client/session.ts";
import { abortable, ignore } from "../client/waiting.ts";
import type { TidelogError } from "../protocol/errors.ts";
import { randomId } from "../protocol/names.ts";

const newProducer = (): { id: string; seq: number } => ({ id: randomId(), seq: 0 });

/** Appends to a topic as an idempotent Durable Streams producer: one request at a time, each stored whole and once. */
export class StreamWriter {
  readonly #session: Session;
  readonly #path: string;
  #producer = newProducer();
  #last: Promise<unknown> = Promise.resolve();

  constructor(session: Session, topic: string) {
    this.#session = session;
    this.#path = `/v1/stream/${topic.split("/").map(encodeURIComponent).join("/")}`;
  }

  /** `body` is a JSON array of messages. Writes keep the order of these calls, however late their bodies are ready. */
  write(body: Promise<string>, signal: AbortSignal | undefined): Promise<void> {
    body.catch(ignore);
    const before = this.#last;
    const ready = abortable(Promise.all([body, before]), signal);
    const written = ready.then(([text]) => this.#send(text, signal));
    this.#last = Promise.allSettled([before, written]).then(ignore);
    return written;
  }

  async #send(body: string, signal: AbortSignal | undefined): Promise<void> {
    try {
      await sendUntilAnswered(this.#session, signal, "The changes", (until) => this.#post(body, until));
      this.#producer.seq++;
    } catch (error) {
      // The number may have been used, and the next write would then pass for a repeat.
      this.#producer = newProducer();
      throw error;
    }
  }

  async #post(body: string, signal: AbortSignal): Promise<void> {
    const post = (): Promise<unknown> => {
      const { id, seq } = this.#producer;
      const headers = { "producer-id": id, "producer-epoch": "0", "producer-seq": `${seq}` };
      return requestText(this.#session, this.#path, { method: "POST", body, headers, signal });
    };
    try {
      await post();
    } catch (error) {
      // The topic is not there yet, or it is a new one that has not heard of this producer.
      const { code } = error as TidelogError;
      if (code !== "not_found" && code !== "out_of_order") throw error;
      if (code === "not_found") await requestText(this.#session, this.#path, { method: "PUT", body: "", signal });
      this.#producer = newProducer();
      await post();
    }
  }
}
