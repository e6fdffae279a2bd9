import { checkChoice } from "../handlers/options.ts";
import { checkRetryPolicy, type RetryPolicy } from "../handlers/retry-policy.ts";
import { isRetryable, withRetry } from "../handlers/with-retry.ts";
import { milliseconds } from "../protocol/duration.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { Status } from "./lifecycle.ts";
import { Tokens } from "./link/tokens.ts";
import type { ConnectOptions } from "./options.ts";
import { defaultStore } from "./store/default-store.ts";
import { keyOf, type Store } from "./store/store.ts";
import { abortError, Condition, onAbort, scope } from "./waiting.ts";

/** The first part of every key, lock and channel name. A change to what is stored or posted takes a new one. */
const FORMAT = "tidelog.1";

function baseUrl(given: unknown): string {
  try {
    const url = new URL((given ?? "") as string, given ? globalThis.location?.href : undefined);
    if (/^(http|ws)s?:$/.test(url.protocol))
      return url.origin.replace(/^ws/, "http") + url.pathname.replace(/\/+$/, "");
  } catch {}
  throw new TidelogError("invalid_argument", `url must be like "https://events.example.com", not ${quote(given)}`);
}

/** What all parts of one client share: its settings, store and token, and the signals that start and stop them. */
export class Session {
  readonly options: ConnectOptions;
  readonly url: string;
  readonly status: Status = new Status();
  readonly store: Store;
  readonly tokens: Tokens;
  readonly reconnect: RetryPolicy;
  readonly pingMs: number;
  readonly silenceMs: number;
  readonly idleMs: number;
  /** Whether there may be other tabs, and locks and channels to reach them. */
  readonly hasTabs: boolean;
  /** The prefix of this server's and user's keys, locks and channels. */
  readonly prefix: string;
  /** Shut while the page is frozen or in the back/forward cache, where it must hold no lock or channel. */
  readonly awake: Condition = new Condition();
  /** Shut then too, and after `disconnect()`. */
  readonly network: Condition = new Condition();
  /** Shuts for an instant when it is worth trying again at once. */
  readonly #waiting = new Condition();
  readonly #life = new AbortController();
  /** Aborts, with a `closed` error, when the client is closed. */
  readonly signal: AbortSignal = this.#life.signal;
  #wanted = true;

  constructor(options: ConnectOptions) {
    const { heartbeat, user = "", transport = "auto" } = options;
    this.options = options;
    this.url = baseUrl(options.url);
    this.reconnect = checkRetryPolicy({ maxDelay: 10_000, ...options.reconnect, attempts: Infinity });
    this.pingMs = milliseconds(heartbeat?.interval ?? 15_000, "heartbeat.interval");
    this.silenceMs = milliseconds(heartbeat?.timeout ?? 10_000, "heartbeat.timeout");
    this.idleMs = milliseconds(options.idleTimeout ?? 5000, "idleTimeout");
    if (typeof user !== "string") throw new TidelogError("invalid_argument", `user must be text, not ${quote(user)}`);
    if (!this.silenceMs) throw new TidelogError("invalid_argument", "heartbeat.timeout must be above 0");
    checkChoice(transport, ["auto", "http"], "transport");
    this.prefix = keyOf(FORMAT, JSON.stringify([this.url, user]));
    this.tokens = new Tokens(options.token, this.signal);
    this.store = options.store ?? defaultStore((message) => this.status.degrade("storage", message));
    // Node has locks and channels too, but no tabs.
    const inBrowser = "location" in globalThis;
    this.hasTabs = inBrowser && !!navigator.locks && "BroadcastChannel" in globalThis;
    if (inBrowser) this.#watchPage();
  }

  /** A key of the store, or the name of a lock or channel, for this server and user. */
  key(...parts: (string | number)[]): string {
    return this.prefix + keyOf(...parts);
  }

  /** Aborts when waits between attempts should be cut short. */
  get hurried(): AbortSignal {
    return this.#waiting.signal;
  }

  hurry(): void {
    this.#waiting.set(false);
    this.#waiting.set(true);
  }

  /** Tries `task` until it succeeds, fails in a way that `when` does not accept, or `signal` aborts. */
  async persist<T>(
    signal: AbortSignal,
    task: () => Promise<T>,
    when: (error: unknown) => boolean = isRetryable,
  ): Promise<T> {
    while (!signal.aborted) {
      const run = scope(signal, this.hurried);
      try {
        return await withRetry({ ...this.reconnect, signal: run.signal, when }, task);
      } catch (error) {
        if (!when(error)) throw error;
      } finally {
        run.abort();
      }
    }
    throw abortError(signal);
  }

  setConnected(wanted: boolean): void {
    this.#wanted = wanted;
    this.network.set(wanted && !this.awake.signal.aborted);
    if (wanted) this.hurry();
    else this.status.report("offline");
  }

  close(): void {
    this.status.report("closed");
    this.#life.abort(new TidelogError("closed", "The client is closed: connect again for a new one"));
  }

  #watchPage(): void {
    if (!this.hasTabs) {
      this.status.degrade("tabs", "Without Web Locks, each tab has its own sockets and runs exclusive subscriptions");
    }
    const listen = (target: globalThis.EventTarget | undefined, type: string, listener: () => void): void => {
      target?.addEventListener(type, listener);
      onAbort(this.signal, () => target?.removeEventListener(type, listener));
    };
    const setAwake = (awake: boolean) => (): void => {
      this.awake.set(awake);
      this.setConnected(this.#wanted);
    };
    // `offline` is a hint too: it has each socket checked now.
    for (const type of ["online", "offline"]) listen(globalThis, type, () => this.hurry());
    listen(globalThis, "pagehide", setAwake(false));
    listen(globalThis, "pageshow", setAwake(true));
    listen(globalThis.document, "freeze", setAwake(false));
    listen(globalThis.document, "resume", setAwake(true));
    listen(globalThis.document, "visibilitychange", () => document.hidden || this.hurry());
  }
}
