import { startTimer } from "../../handlers/deadline.ts";
import { messageOf, TidelogError } from "../../protocol/errors.ts";
import { TOKEN_TIMEOUT_MS } from "../limits.ts";
import type { ConnectOptions } from "../options.ts";
import type { Subject } from "../subject.ts";
import { abortable, Condition, scope } from "../waiting.ts";

/** Whether the server does not accept the token at all, as against not for this topic. */
export function isTokenFault({ code }: TidelogError): boolean {
  return code === "unauthenticated" || code === "token_expired";
}

/** A header cannot carry anything else. */
function checkToken(token: unknown): void {
  if (!token || (typeof token === "string" && /^[ -~]+$/.test(token))) return;
  throw new TidelogError("invalid_argument", "A token must be one line of ASCII");
}

/** The answer must be a bearer token, alone or as `{"token": …}`, and not the page of a proxy or a sign-in form. */
async function fetchToken(url: URL, options: ConnectOptions, signal: AbortSignal): Promise<string> {
  const response = await (options.fetch ?? fetch)(`${url}`, { cache: "no-store", signal });
  const text = (await response.text()).trim();
  const token = response.ok && (text[0] === "{" ? JSON.parse(text).token : text);
  if (token && /^[\w.~+/=-]+$/.test(token)) return token;
  throw new TidelogError(
    response.status === 401 || response.status === 403 ? "unauthenticated" : "unavailable",
    `The answer (HTTP ${response.status}) from ${url} is not a token`,
    { retryable: true },
  );
}

/** What the tokens need of a session. */
interface TokensOwner {
  readonly options: ConnectOptions;
  readonly subject: Subject;
  readonly signal: AbortSignal;
}

/** The one token that a client's sockets and requests share. */
export class Tokens {
  declare readonly renewable: boolean;
  /** Ends for an instant when the app has asked for a new token. */
  readonly unrefreshed: Condition = new Condition();
  readonly #session: TokensOwner;
  /** The current token, or the one that is on its way. */
  declare currentToken: Promise<string | undefined> | undefined;
  /** Unset while a new one is being fetched. */
  #current: { token: string | undefined } | undefined;

  constructor(session: TokensOwner) {
    this.#session = session;
    this.renewable = typeof session.options.token === "function" || session.options.token instanceof URL;
    if (!this.renewable) checkToken(session.options.token);
  }

  get(): Promise<string | undefined> {
    this.currentToken ??= this.#fetch();
    return this.currentToken;
  }

  /** Makes the next `get` fetch a new token, unless one has replaced `token` already. */
  drop(token: string | undefined = this.#current?.token): void {
    if (this.#current && this.#current.token === token) this.#current = this.currentToken = undefined;
  }

  async #fetch(): Promise<string | undefined> {
    const source = this.#session.options.token;
    const run = scope(this.#session.signal);
    const cancel = startTimer(TOKEN_TIMEOUT_MS, () =>
      run.abort(new TidelogError("timeout", "it did not answer in time")),
    );
    // Async, so that a function that throws at once fails only after `get` has kept this promise.
    const ask = async (): Promise<string | undefined> =>
      source instanceof URL
        ? fetchToken(source, this.#session.options, run.signal)
        : typeof source === "function"
          ? source()
          : source;
    try {
      const token = await abortable(ask(), run.signal);
      checkToken(token);
      await this.#session.subject.loaded;
      this.#session.subject.checkToken(token);
      this.#current = { token };
      return token;
    } catch (cause) {
      this.currentToken = undefined;
      if (cause instanceof TidelogError && cause.retryable && isTokenFault(cause)) throw cause;
      throw new TidelogError("unavailable", `Could not get a token: ${messageOf(cause)}`, { cause });
    } finally {
      cancel();
      run.abort();
    }
  }
}
