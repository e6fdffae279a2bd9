import { useEffect, useRef, useState } from "preact/hooks";
import type { Client, ConnectionState, Offset, Subscription, TopicEvent, TopicInfo } from "tidelog";
import { openClient } from "../api.ts";
import type { Loaded } from "../ui/use-load.ts";
import { countAfter, type LoggedEvent, readBack } from "./log.ts";

/** What the tail holds and draws, however many events come. */
export const TAIL_ROWS = 100;
const DRAW_MS = 200;
const RATE_DRAWS = 10;
/** Further behind than this, as after a sleep or on a slow link, the tail skips to the newest events. */
const MAX_BEHIND = 5000;

export interface Tail {
  /** The newest first. */
  events: LoggedEvent[];
  /** The topic keeps events before these. */
  hasEarlier: boolean;
  /** How many have come since it opened, and how many come a second. */
  received: number;
  rate: number;
  state: ConnectionState;
  /** Why events were missed. */
  gap?: string;
  /** It changes when the tail opens anew, as it does after an erasure. */
  turn?: number;
}

function logged({ attributes, id, offset }: TopicEvent): LoggedEvent {
  return { ...attributes, id, offset };
}

/** An event only joins a list. The screen is given the end of that list a few times a second. */
async function follow(
  client: Client,
  polled: { current: TopicInfo },
  signal: AbortSignal,
  show: (tail: Tail) => void,
  fail: (error: Error) => void,
  reopen: () => void,
): Promise<void> {
  const topic = polled.current.name;
  const first = await readBack(topic, "now", TAIL_ROWS);
  if (signal.aborted) return;
  let tail: Tail = { events: first.events, hasEarlier: !first.upToDate, received: 0, rate: 0, state: "connecting" };
  let fresh: TopicEvent[] = [];
  let received = 0;
  let gap: string | undefined;
  let reached = first.tail;
  const subscribe = (from: Offset): Subscription => {
    const made = client.topic(topic).subscribe({ from });
    made.on("**", (event) => {
      received++;
      reached = event.offset;
      if (fresh.push(event) >= 2 * TAIL_ROWS) fresh = fresh.slice(-TAIL_ROWS);
    });
    made.lifecycle.on("gap", ({ data }) => {
      reached = data.resume;
      gap =
        data.reason === "trimmed"
          ? "Retention removed some events before they were shown."
          : "The topic was deleted or restored.";
    });
    made.lifecycle.on("erased", reopen);
    made.lifecycle.on("error", ({ data }) => fail(data.error));
    return made;
  };
  let subscription = subscribe(reached);
  let checked = reached;
  let isChecking = false;
  const skipIfBehind = async (): Promise<void> => {
    if ((await countAfter(topic, reached, MAX_BEHIND + 1)) <= MAX_BEHIND) return;
    void subscription.close();
    try {
      const [skipped, newest] = await Promise.all([countAfter(topic, reached), readBack(topic, "now", TAIL_ROWS)]);
      fresh = [];
      tail = { ...tail, events: newest.events, hasEarlier: true };
      received += skipped;
      reached = newest.tail;
    } finally {
      if (!signal.aborted) subscription = subscribe(reached);
    }
  };
  const keepUp = (): void => {
    const { tail: latest } = polled.current;
    if (isChecking || latest === checked || latest === reached) return;
    [checked, isChecking] = [latest, true];
    skipIfBehind()
      // The badge shows an outage. It looks again when the topic has moved.
      .catch(() => {})
      .then(() => {
        isChecking = false;
      });
  };
  const samples = [{ at: performance.now(), received }];
  const draw = (): void => {
    keepUp();
    const now = { at: performance.now(), received };
    const [since = now] = samples;
    if (samples.push(now) > RATE_DRAWS) samples.shift();
    const rate = Math.round(((received - since.received) * 1000) / Math.max(now.at - since.at, DRAW_MS));
    const { state } = client;
    if (received === tail.received && rate === tail.rate && state === tail.state && gap === tail.gap) return;
    const events = [...fresh.slice(-TAIL_ROWS).map(logged).reverse(), ...tail.events].slice(0, TAIL_ROWS);
    const hasEarlier = tail.hasEarlier || fresh.length + tail.events.length > TAIL_ROWS;
    fresh = [];
    tail = { events, hasEarlier, received, rate, state, gap };
    show(tail);
  };
  const timer = setInterval(draw, DRAW_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
  show(tail);
}

/** `info` is the topic's latest, which tells how far behind the tail is. */
export function useTail(info: TopicInfo): Loaded<Tail> {
  const polled = useRef(info);
  polled.current = info;
  const [data, setData] = useState<Tail>();
  const [error, setError] = useState<Error>();
  const [turn, setTurn] = useState(0);
  const reload = (): void => setTurn(turn + 1);
  useEffect(() => {
    const client = openClient();
    const life = new AbortController();
    setError(undefined);
    follow(client, polled, life.signal, (tail) => setData({ ...tail, turn }), setError, reload).catch(setError);
    return () => {
      life.abort();
      void client.close();
    };
  }, [info.name, turn]);
  return { data, error, reload };
}
