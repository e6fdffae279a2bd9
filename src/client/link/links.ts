import { startTimer } from "../../handlers/deadline.ts";
import { MAX_IDLE_SOCKETS } from "../limits.ts";
import type { Session } from "../session.ts";
import { checkSignal, onAbort, scope } from "../waiting.ts";
import { type Holder, Link } from "./link.ts";

interface Open {
  link: Link;
  life: AbortController;
  /** Whether it has carried requests, of which more are likely to follow. */
  called?: true;
  cancel?(): void;
}

/** A client's links: one for each topic that is in use, closed soon after its last use. */
export class Links {
  readonly #session: Session;
  readonly #open = new Map<string, Open>();
  /** Longest idle first. */
  readonly #idle = new Set<Open>();

  constructor(session: Session) {
    this.#session = session;
  }

  /** Keeps a topic's link open until the returned function is called. */
  hold(topic: string, holder: Holder = {}, calls = false): [Link, () => void] {
    checkSignal(this.#session.signal);
    const open = this.#open.get(topic) ?? this.#create(topic);
    const { link, life } = open;
    if (calls) open.called = true;
    open.cancel?.();
    this.#idle.delete(open);
    link.holders.add(holder);
    if (holder.listens) link.review();
    const release = (): void => {
      if (!link.holders.delete(holder) || life.signal.aborted) return;
      if (holder.listens) link.review();
      if (link.holders.size) return;
      // Even with no wait, a subscription that is made again in the same tick finds the socket still there.
      open.cancel = startTimer(open.called ? this.#session.idleMs : 0, () => life.abort());
      if (this.#idle.add(open).size > MAX_IDLE_SOCKETS) this.#idle.values().next().value?.life.abort();
    };
    return [link, release];
  }

  #create(topic: string): Open {
    const life = scope(this.#session.signal);
    const open: Open = { link: new Link(this.#session, topic, life.signal), life };
    this.#open.set(topic, open);
    this.#session.status.links++;
    onAbort(life.signal, () => {
      open.cancel?.();
      this.#idle.delete(open);
      this.#open.delete(topic);
      this.#session.status.links--;
    });
    return open;
  }
}
