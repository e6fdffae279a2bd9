import { LEADER_CHECK_MS, THROTTLED_AFTER_MS } from "../limits.ts";
import { ignore, onAbort, scope } from "../waiting.ts";
import { ALIVE, ASK, ASK_FROM_VISIBLE } from "./election-messages.ts";

export interface Candidate<Message> {
  /** This tab leads until `term` aborts. For a moment, another may believe that it does too. */
  lead(term: AbortSignal): void;
  /** A message from another tab. */
  hear?(message: Message): void;
  /** Another tab has joined, or is checking on this one, the leader. */
  asked?(): void;
}

/**
 * Has one of the tabs that use `name` lead, until `signal` aborts. The lock passes on when the leader closes. A frozen
 * leader keeps its lock, so the others ask whether it is alive, and take the lock if it does not answer. Returns what
 * posts a message to the other tabs.
 */
export function elect<Message extends object>(
  name: string,
  signal: AbortSignal,
  candidate: Candidate<Message>,
): (message: Message) => void {
  const channel = new BroadcastChannel(name);
  let claim: AbortController | undefined;
  let leading = false;
  let unanswered = 0;
  let checkedAt = 0;

  const request = (steal: boolean): void => {
    claim?.abort();
    claim = scope();
    const term = claim.signal;
    leading = false;
    unanswered = 0;
    const lead = async (): Promise<void> => {
      if (term.aborted) return;
      leading = true;
      // Or each tab that had given up on the last leader would take the lock in turn.
      channel.postMessage(ALIVE);
      candidate.lead(term);
      await new Promise<void>((resolve) => onAbort(term, resolve));
    };
    // It rejects when the lock is taken from us, and where locks are forbidden, as in a sandboxed frame.
    navigator.locks
      .request(name, steal ? { steal } : { signal: term }, lead)
      .catch(() => term.aborted || (leading ? request(false) : lead()))
      .catch(ignore);
  };

  const check = (): void => {
    checkedAt = performance.now();
    if (leading) return;
    // Questions are counted rather than time measured, so a tab whose own timers are late takes nothing.
    if (unanswered++ < 2) channel.postMessage(globalThis.document?.hidden === false ? ASK_FROM_VISIBLE : ASK);
    else request(true);
  };

  channel.onmessage = ({ data }) => {
    if (data === ALIVE) unanswered = 0;
    else if (typeof data === "object") candidate.hear?.(data);
    else if (leading) {
      // With its timers held back it would take minutes to notice a dead link, so it lets a visible tab take over.
      const isThrottled = globalThis.document?.hidden && performance.now() - checkedAt > THROTTLED_AFTER_MS;
      if (!(isThrottled && data === ASK_FROM_VISIBLE)) channel.postMessage(ALIVE);
      candidate.asked?.();
    }
  };
  const timer = setInterval(check, LEADER_CHECK_MS);
  let closed = false;
  request(false);
  check();
  onAbort(signal, () => {
    clearInterval(timer);
    claim?.abort();
    closed = true;
    channel.close();
  });
  return (message) => closed || channel.postMessage(message);
}
