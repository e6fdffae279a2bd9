import { EventTarget } from "../events/event-target.ts";
import { HOST } from "../events/keys.ts";
import type { AnyEvents } from "../events/types.ts";
import { withRetry } from "../handlers/with-retry.ts";
import type { TidelogError } from "../protocol/errors.ts";
import { checkTopicName } from "../protocol/names.ts";
import type { TopicContext } from "./context.ts";
import type { ClientLifecycle, ConnectionState, Feature, RefusedEvent } from "./lifecycle.ts";
import { ADOPT_AFTER_MS } from "./limits.ts";
import { Links } from "./link/links.ts";
import type { ConnectOptions } from "./options.ts";
import { Outbox } from "./outbox/outbox.ts";
import { type Outgoing, prepareEvent } from "./outgoing.ts";
import { Session } from "./session.ts";
import { leaveMark, removeMark } from "./sign-in-mark.ts";
import type { SetAside } from "./subscription/delivery.ts";
import { type Offsets, storedOffsets } from "./subscription/offsets.ts";
import { Topic } from "./topic.ts";
import type { TopicSchema } from "./topic-schema.ts";
import { ignore, onAbort } from "./waiting.ts";

export interface TopicOptions<T extends object> {
  schema?: TopicSchema<T>;
}

/** What a page can see of its outbox. */
export interface OutboxView {
  /** Events that are not in the log yet, those of other tabs and earlier pages included. */
  readonly pending: number;
  /** Events that were refused for good or given up on. `retry` puts them back in the outbox, with the same ids. */
  readonly refused: SetAside<RefusedEvent>;
}

const CLEARED = "cleared";

/** One user's connection to one Tidelog server. */
export class Client {
  /** Hears the outgoing events of every topic. */
  readonly outgoing: EventTarget<AnyEvents, Outgoing> = new EventTarget();
  declare readonly lifecycle: EventTarget<ClientLifecycle>;
  declare readonly offsets: Offsets;
  declare readonly outbox: OutboxView;
  /** @internal */
  declare readonly session: Session;
  readonly #links: Links;
  readonly #outbox: Outbox;
  /** Only for topics whose `outgoing` has been asked for, so that visiting a topic leaves nothing behind. */
  readonly #outgoing = new Map<string, EventTarget>();

  /** @internal */
  constructor(options: ConnectOptions) {
    const session = new Session(options);
    this.session = session;
    this.#links = new Links(session);
    const outbox = new Outbox(session, this.#links);
    this.#outbox = outbox;
    this.lifecycle = session.status.lifecycle;
    this.offsets = storedOffsets(session);
    this.outbox = {
      get pending() {
        return outbox.pending;
      },
      refused: {
        list: () => outbox.refusals.list(),
        retry: (id) => outbox.resend(id),
        discard: (id) => outbox.refusals.discard(id),
      },
    };
    let hasSignedOut: (() => boolean) | undefined;
    // This is the first thing to run when the page wakes.
    session.awake.whileTrue(session.signal, (awake) => {
      if (hasSignedOut?.()) return void this.close();
      this.#joinTabs(awake);
      onAbort(awake, () => {
        if (!session.signal.aborted) hasSignedOut = leaveMark(session.prefix);
      });
    });
  }

  get state(): ConnectionState {
    return this.session.status.state;
  }

  /** Why `state` is `"offline"` or `"denied"`, unless `disconnect()` is the reason. */
  get error(): TidelogError | undefined {
    return this.session.status.error;
  }

  /** What this platform lacks, for good or for now. Each is announced by a `degraded` event too. */
  get degraded(): ReadonlySet<Feature> {
    return this.session.status.degraded;
  }

  topic<T extends object = AnyEvents>(name: string, { schema }: TopicOptions<T> = {}): Topic<T> {
    const targets = this.#outgoing;
    const parent = this.outgoing as EventTarget;
    const context: TopicContext = {
      name: checkTopicName(name),
      schema: schema as TopicSchema | undefined,
      session: this.session,
      links: this.#links,
      outbox: this.#outbox,
      prepare: (type, data, options) => {
        const heard =
          targets.get(name) ?? (parent[HOST].around || parent.listenerCount(`${type}`) ? parent : undefined);
        return prepareEvent(context, heard, type, data, options);
      },
    };
    return new Topic(context, () => targets.get(name) ?? targets.set(name, new EventTarget({ parent })).get(name));
  }

  /** Resolves when the outbox is empty: each event is in the log or has been set aside. */
  flush(options: { signal?: AbortSignal } = {}): Promise<void> {
    return this.#outbox.flush(options.signal);
  }

  /** Goes offline until `reconnect()`. Events wait in the outbox, and subscriptions keep their place. */
  disconnect(): void {
    this.session.connect(false);
  }

  /** Undoes `disconnect()`, and cuts short any wait between attempts. */
  reconnect(): void {
    this.session.connect(true);
  }

  /** Ends every subscription, projection, socket and timer. Unsent events stay in the store for the next client. */
  async close(): Promise<void> {
    const { session } = this;
    session.close();
    // This runs after every write that has been asked for.
    await session.store.transact("readonly", ignore).catch(ignore);
    await session.store.close();
  }

  /** For sign-out: closes this user's clients, in other tabs too, and wipes all that is stored for them. */
  async clear(): Promise<void> {
    const { session } = this;
    session.close();
    removeMark(session.prefix);
    const channel = this.#openChannel();
    channel?.postMessage(CLEARED);
    channel?.close();
    await session.store.transact("readwrite", (transaction) => transaction.clear(session.prefix));
    await session.store.close();
  }

  #openChannel(): BroadcastChannel | undefined {
    // Channels need no secure context, so they can be had where locks cannot.
    const possible = "location" in globalThis && "BroadcastChannel" in globalThis;
    return possible ? new BroadcastChannel(this.session.prefix) : undefined;
  }

  /** Takes up what is in the stored outbox, now, when the store is back and whenever another tab has changed it. */
  #joinTabs(signal: AbortSignal): void {
    const channel = this.#openChannel();
    let timer: ReturnType<typeof setTimeout> | undefined;
    const sync = (): void => {
      timer = undefined;
      withRetry({ signal }, () => this.#outbox.sync()).catch((error) => signal.aborted || this.session.warn(error));
    };
    this.session.storing.whileTrue(signal, sync);
    if (!channel) return;
    this.#outbox.announce = () => signal.aborted || channel.postMessage("outbox");
    channel.onmessage = ({ data }) => {
      if (data === CLEARED) this.close();
      else timer ??= setTimeout(sync, ADOPT_AFTER_MS);
    };
    onAbort(signal, () => {
      clearTimeout(timer);
      channel.close();
    });
  }
}

/** Returns at once. The server is first contacted when a topic is used, or if the outbox holds events. */
export function connect(options: ConnectOptions): Client {
  return new Client(options ?? {});
}
