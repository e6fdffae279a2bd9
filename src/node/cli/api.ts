import { type HttpOptions, requestText } from "../../client/link/http.ts";
import { isRetryable, withRetry } from "../../handlers/with-retry.ts";
import { messageOf } from "../../protocol/errors.ts";
import { TIME_HEADER } from "../../protocol/frames.ts";
import { checkName, checkTopicName, topicPath } from "../../protocol/names.ts";
import type { Invocation } from "./command.ts";
import { CLOCKS_AGREE_MS, FIRST_ATTEMPTS, LATER_ATTEMPTS } from "./limits.ts";

export interface ApiOptions extends HttpOptions {
  /** How often to try. By default a `GET` or `PUT` is tried for a while, and any other request once. */
  attempts?: number | "a while";
}

export function pathOf(topic: string | undefined, group?: string): string {
  const path = topicPath(checkTopicName(topic));
  return group === undefined ? path : `${path}/groups/${encodeURIComponent(checkName(group, "A group's name"))}`;
}

/** The server's HTTP routes, for one command. */
export class Api {
  readonly #invocation: Pick<Invocation, "client" | "signal" | "terminal">;
  #hasAnswered = false;

  constructor(invocation: Pick<Invocation, "client" | "signal" | "terminal">) {
    this.#invocation = invocation;
  }

  /** The body as it came, so that numbers in it stay as they were written. */
  async text(path: string, options: ApiOptions = {}): Promise<string> {
    const { client, signal, terminal } = this.#invocation;
    const { method = "GET", attempts: asked = method === "GET" || method === "PUT" ? "a while" : 1 } = options;
    const attempts = asked === "a while" ? LATER_ATTEMPTS : asked;
    const when = (error: unknown, attempt: number): boolean => {
      if (!isRetryable(error) || (!this.#hasAnswered && attempt >= FIRST_ATTEMPTS)) return false;
      if (this.#hasAnswered && attempt === 1) terminal.note(`${messageOf(error)}. Trying again`);
      return true;
    };
    const text = await withRetry({ attempts, maxDelay: "10s", signal, when }, () =>
      requestText(client().session, path, { ...options, signal }),
    );
    this.#hasAnswered = true;
    return text;
  }

  /**
   * The time by the server's clock, in milliseconds since 1970. Where the server does not tell it, it comes from the
   * `Date` header. That is in whole seconds, so this machine's clock serves if the two agree, or there is no such header.
   */
  async now(): Promise<number> {
    let stated: number | undefined;
    let exact = 0;
    const peek = (headers: Headers): void => {
      exact = Number(headers.get(TIME_HEADER));
      stated = Date.parse(headers.get("date") ?? "");
    };
    // A preflight needs no right and wakes no topic. Even a proxy's refusal of it has a date.
    await this.text("/v1/topics", { method: "OPTIONS", attempts: "a while", peek }).catch((error) => {
      if (stated === undefined) throw error;
    });
    if (exact) return exact;
    return stated && Math.abs(Date.now() - stated) > CLOCKS_AGREE_MS ? stated : Date.now();
  }

  async json<Result>(path: string, options?: ApiOptions): Promise<Result> {
    const text = await this.text(path, options);
    return text ? JSON.parse(text) : (undefined as Result);
  }
}
