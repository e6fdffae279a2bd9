import { messageOf, TidelogError } from "../../protocol/errors.ts";
import { TOKEN_TIMEOUT_MS } from "../limits.ts";
import type { ConnectOptions } from "../options.ts";
import { ignore, onAbort } from "../waiting.ts";

/** Whether the server does not accept the token at all, as against not for this topic. */
export function isTokenFault({ code }: TidelogError): boolean {
  return code === "unauthenticated" || code === "token_expired";
}

/** A header cannot carry anything else. */
function checkToken(token: unknown): void {
  if (!token || (typeof token === "string" && /^[ -~]+$/.test(token))) return;
  throw new TidelogError("invalid_argument", "A token must be one line of ASCII text");
}

/** The one token that a client's sockets and requests share. */
export class Tokens {
  readonly renewable: boolean;
  readonly #source: ConnectOptions["token"];
  readonly #closed: AbortSignal;
  #fetched: Promise<string | undefined> | undefined;
  /** Unset while a new one is being fetched. */
  #current: { token: string | undefined } | undefined;

  constructor(source: ConnectOptions["token"], closed: AbortSignal) {
    this.#source = source;
    this.#closed = closed;
    this.renewable = typeof source === "function";
    if (!this.renewable) checkToken(source);
  }

  get(): Promise<string | undefined> {
    this.#fetched ??= this.#fetch();
    return this.#fetched;
  }

  /** Makes the next `get` fetch a new token, unless one has replaced `token` already. */
  drop(token: string | undefined): void {
    if (this.#current && this.#current.token === token) this.#current = this.#fetched = undefined;
  }

  async #fetch(): Promise<string | undefined> {
    const source = this.#source;
    let timer: ReturnType<typeof setTimeout> | undefined;
    let off = ignore;
    try {
      const token = await new Promise<string | undefined>((resolve, reject) => {
        timer = setTimeout(reject, TOKEN_TIMEOUT_MS, "it did not answer");
        off = onAbort(this.#closed, reject);
        Promise.resolve(typeof source === "function" ? source() : source).then(resolve, reject);
      });
      checkToken(token);
      this.#current = { token };
      return token;
    } catch (cause) {
      this.#fetched = undefined;
      throw new TidelogError("unavailable", `Could not get a token: ${messageOf(cause)}`, { cause });
    } finally {
      clearTimeout(timer);
      off();
    }
  }
}
