import type { RetryPolicy } from "../handlers/retry-policy.ts";
import type { Duration } from "../protocol/duration.ts";
import type { RefusedEvent } from "./lifecycle.ts";
import type { Store } from "./store/store.ts";

export interface ConnectOptions {
  /** Where the Worker is, such as `https://events.example.com`. In a page it may be relative. */
  url: string | URL;
  /** A token, or a `URL` or a function that is asked for the first one and for each renewal. */
  token?: string | URL | (() => string | undefined | Promise<string | undefined>);
  /** Scopes the store, locks and channels, and is tied to one token subject, so that nobody acts as another. */
  user?: string;
  /** Where offsets, unsent events and state are kept. The default is IndexedDB, or memory where there is none. */
  store?: Store;
  outbox?: OutboxOptions;
  /** `"auto"`, the default, uses a WebSocket, and HTTP for as long as none can be had. */
  transport?: "auto" | "http";
  /** `false` gives this tab sockets of its own. */
  shareSockets?: boolean;
  /** The waits between attempts to reach the server. The default is jittered, from 250 ms to 10 s. */
  reconnect?: Omit<RetryPolicy, "attempts">;
  /** A socket is pinged each `interval` (15 s). A link that is silent for `timeout` (10 s) is taken for dead. */
  heartbeat?: { interval?: Duration; timeout?: Duration };
  /** How long a socket stays open after its last request, if nothing listens to it. The default is 5 s. */
  idleTimeout?: Duration;
  /** In place of the global `fetch`, for example a service binding's. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** In place of the global `WebSocket`. */
  WebSocket?: new (
    url: string,
    protocols: string[],
  ) => WebSocket;
}

export interface OutboxOptions {
  /** How a failed send is tried again. By default it waits as `reconnect` does, and never gives up. */
  retry?: RetryPolicy;
  /** Gets each event that is set aside. If it returns `true`, the event has been dealt with and is discarded. */
  fallback?: (event: RefusedEvent) => unknown;
  /** How many events the outbox may hold, pending and refused together. The default is 100,000. */
  limit?: number;
}
