import type { EventTarget } from "../events/event-target.ts";
import { checkChoice } from "../handlers/options.ts";
import { checkRetryPolicy, type RetryPolicy } from "../handlers/retry-policy.ts";
import { isRetryable, withRetry } from "../handlers/with-retry.ts";
import { milliseconds } from "../protocol/duration.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { ServerClock } from "./clock.ts";
import { Status, type SubscriptionLifecycle } from "./lifecycle.ts";
import { Sockets } from "./link/sockets.ts";
import { Tokens } from "./link/tokens.ts";
import type { ConnectOptions } from "./options.ts";
import { defaultStore } from "./store/default-store.ts";
import { keyOf, type Store } from "./store/store.ts";
import { isStall, withWatchdog } from "./store/watchdog.ts";
import { Subject } from "./subject.ts";
import { abortError, Condition, ignore, scope } from "./waiting.ts";

/** The first part of every key, lock and channel name. A change to what is stored or posted takes a new one. */
const FORMAT = "tidelog.1";

function baseUrl(given: string | URL): string {
  try {
    const url = new URL(given, given && globalThis.location?.href);
    if (/^(http|ws)s?:/.test(url.origin)) return url.origin.replace(/^ws/, "http") + url.pathname.replace(/\/+$/, "");
  } catch {}
  throw new TidelogError("invalid_argument", `url must be an http or https URL, not ${quote(given)}`);
}

/** What all parts of one client share: its settings, store and token, and the signals that start and stop them. */
export class Session {
  declare readonly options: ConnectOptions;
  declare readonly url: string;
  readonly status: Status = new Status();
  declare readonly store: Store;
  declare readonly subject: Subject;
  declare readonly tokenSource: Tokens;
  readonly sockets: Sockets = new Sockets(this);
  readonly clock: ServerClock = new ServerClock();
  declare readonly reconnect: RetryPolicy;
  declare readonly pingMs: number;
  declare readonly silenceMs: number;
  declare readonly idleMs: number;
  /** Whether there may be other tabs, and locks and channels to reach them. */
  declare readonly hasTabs: boolean;
  /** The prefix of this server's and user's keys, locks and channels. */
  declare readonly prefix: string;
  /** Shut while the page is frozen or in the back/forward cache, where it must hold no lock or channel. */
  readonly awake: Condition = new Condition();
  /** Shut then too, and after `disconnect()`. */
  readonly network: Condition = new Condition();
  /** Shut while the store does not answer. */
  readonly storing: Condition = new Condition();
  /** Shuts for an instant when it is worth trying again at once, which cuts short the waits between attempts. */
  readonly patience: Condition = new Condition();
  readonly #life = new AbortController();
  /** Aborts, with a `closed` error, when the client is closed. */
  readonly signal: AbortSignal = this.#life.signal;
  #wanted = true;

  constructor(options: ConnectOptions) {
    const { user = "", transport = "auto" } = options;
    this.options = options;
    this.url = baseUrl(options.url);
    this.reconnect = checkRetryPolicy({ maxDelay: 10_000, ...options.reconnect, attempts: Infinity });
    this.pingMs = milliseconds(options.heartbeat?.interval ?? 15_000, "heartbeat.interval");
    this.silenceMs = milliseconds(options.heartbeat?.timeout ?? 10_000, "heartbeat.timeout");
    this.idleMs = milliseconds(options.idleTimeout ?? 5000, "idleTimeout");
    if (typeof user !== "string") throw new TidelogError("invalid_argument", `user must be text, not ${quote(user)}`);
    if (!this.silenceMs) throw new TidelogError("invalid_argument", "heartbeat.timeout must be above 0");
    checkChoice(transport, ["auto", "http"], "transport");
    this.prefix = keyOf(FORMAT, JSON.stringify([this.url, user]));
    this.store = this.#openStore();
    this.subject = new Subject(this, user);
    this.tokenSource = new Tokens(this);
    // A user's subject has to be known before the device goes offline, so it is not left until a topic is used.
    this.subject.loaded?.then(() => this.subject.name ?? this.tokenSource.get()).catch(ignore);
    // Node has locks and channels too, but no tabs.
    const inBrowser = "location" in globalThis;
    this.hasTabs = inBrowser && !!navigator.locks && "BroadcastChannel" in globalThis;
    if (inBrowser) this.#watchPage();
  }

  /** A key of the store, or the name of a lock or channel, for this server and user. */
  key(...parts: (string | number)[]): string {
    return this.prefix + keyOf(...parts);
  }

  /** Tries `task` until it succeeds, fails in a way that `when` does not accept, or `signal` aborts. */
  async persist<T>(
    signal: AbortSignal,
    task: () => Promise<T>,
    when: (error: unknown) => boolean = isRetryable,
  ): Promise<T> {
    while (!signal.aborted) {
      const run = scope(signal, this.patience.signal);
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

  /** Reports a failure that its caller can get past. A stall of the store has been reported already. */
  warn(error: TidelogError, topic?: string, at?: EventTarget<SubscriptionLifecycle>): void {
    if (!isStall(error)) this.status.fail({ error, topic }, at);
  }

  connect(wanted: boolean = this.#wanted): void {
    this.#wanted = wanted;
    this.network.set(wanted && !this.awake.signal.aborted);
    if (wanted) this.patience.restart();
    // With no link, nothing would say that it is no longer offline.
    if (!wanted || (this.status.state === "offline" && !this.status.links))
      this.status.reportState(wanted ? "idle" : "offline");
  }

  close(): void {
    this.status.reportState("closed");
    this.#life.abort(new TidelogError("closed", "The client is closed"));
  }

  /** Ends every socket and request, and begins again. Unless the network is to blame, it does so with a new token. */
  restart(error?: TidelogError): void {
    this.network.set(false);
    if (!error) this.tokenSource.drop();
    else if (this.status.state !== "idle") this.status.reportState("offline", error);
    this.connect();
  }

  #openStore(): Store {
    const degrade = (message: string): void => this.status.degrade("storage", message);
    this.storing.whileTrue(this.signal, () => {
      if (this.status.degraded.delete("storage")) this.status.lifecycle.emit("restored", { feature: "storage" });
      this.patience.restart();
    });
    // Memory answers, but the loss that it stands for does not end.
    const store =
      this.options.store ?? defaultStore((message) => this.storing.whileTrue(this.signal, () => degrade(message)));
    return withWatchdog(store, this.storing, this.signal, (error) => {
      degrade(error.message);
      this.status.fail({ error });
    });
  }

  #watchPage(): void {
    if (!this.hasTabs) {
      this.status.degrade("tabs", "There are no Web Locks, so each tab works alone");
    }
    const listen = (target: globalThis.EventTarget | undefined, type: string, listener: () => void): void => {
      target?.addEventListener(type, listener, { signal: this.signal });
    };
    const setAwake = (awake: boolean) => (): void => {
      this.awake.set(awake);
      this.connect();
    };
    listen(globalThis, "online", () => this.connect());
    // Attempts go on, since a server on this machine is still in reach.
    listen(globalThis, "offline", () => this.restart(new TidelogError("unavailable", "The browser is offline")));
    listen(globalThis, "pagehide", setAwake(false));
    listen(globalThis, "pageshow", setAwake(true));
    listen(globalThis.document, "freeze", setAwake(false));
    listen(globalThis.document, "resume", setAwake(true));
    listen(globalThis.document, "visibilitychange", () => document.hidden || this.patience.restart());
  }
}
