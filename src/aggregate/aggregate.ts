import type { TopicEvent } from "../client/log-event.ts";
import type { Topic } from "../client/topic.ts";
import { abortError } from "../client/waiting.ts";
import { checkRetryPolicy, type RetryPolicy } from "../handlers/retry-policy.ts";
import { withRetry } from "../handlers/with-retry.ts";
import { timestamp } from "../protocol/draft.ts";
import { messageOf, quote, TidelogError } from "../protocol/errors.ts";
import type { AppendReply } from "../protocol/keys.ts";
import { checkName } from "../protocol/names.ts";
import { type Appended, appendLines, checkKey, type NewEvent, toLines } from "./append.ts";
import { DEFAULT_CONFLICT_ATTEMPTS, DEFAULT_SNAPSHOT_EVERY } from "./limits.ts";
import { Replay, type Rules } from "./replay.ts";

export interface AggregateOptions<T extends object, State> {
  /** Names its snapshots. Without a name it keeps none. */
  name?: string;
  /** Raise it when `reduce` or the shape of the state changes: older snapshots are then not used. The default is 1. */
  version?: number;
  /** The state of a key with no events. Each load starts from a copy. */
  initial: State;
  /** Gives the state after one event. It may change the state that it is given, and must not be async. */
  reduce(state: State, event: TopicEvent<T>): State;
  /** A command stores a snapshot once this many events follow the last one. The default is 100. */
  snapshotEvery?: number;
  /** For commands that lose a race. The default is 50 attempts, from 5 ms to 250 ms apart. */
  retry?: RetryPolicy;
}

export interface LoadOptions {
  /** The state after this many events. */
  version?: number;
  /** The state after the events that had been appended by then, by the server's clock. */
  time?: Date | number | string;
  signal?: AbortSignal;
}

export interface AggregateState<State> {
  state: State;
  /** How many events it is made of; 0 for a new key. */
  version: number;
}

type Decision<T> = NewEvent<T> | readonly NewEvent<T>[] | undefined;

/** Says which events follow from a state, or throws. It runs again after each lost race, and must change nothing. */
export type Decide<T, State> = (state: State, version: number) => Decision<T> | Promise<Decision<T>>;

/** Reads and changes the keys of a keyed topic. It holds nothing open, and need not be closed. */
export interface Aggregate<T extends object, State> {
  load(key: string, options?: LoadOptions): Promise<AggregateState<State>>;
  /** Loads, decides and appends as one step, and resolves with the state after the new events. */
  execute(
    key: string,
    decide: Decide<T, State>,
    options?: { signal?: AbortSignal },
  ): Promise<AggregateState<State> & Appended>;
}

function checkRules<T extends object, State>(topic: Topic<T>, options: AggregateOptions<T, State>): Rules<T, State> {
  const { name, version = 1, initial, reduce, snapshotEvery = DEFAULT_SNAPSHOT_EVERY } = options;
  const refuse = (message: string): never => {
    throw new TidelogError("invalid_argument", message);
  };
  if (typeof reduce !== "function") refuse("An aggregate needs a reduce function");
  if (!(Number.isSafeInteger(version) && version >= 1))
    refuse(`version must be a whole number from 1, not ${quote(version)}`);
  if (!(snapshotEvery >= 1)) refuse(`snapshotEvery must be 1 or more, not ${quote(snapshotEvery)}`);
  if (name === undefined && options.snapshotEvery !== undefined) refuse("An aggregate needs a name to keep snapshots");
  try {
    structuredClone(initial);
  } catch (error) {
    refuse(`initial must be plain data: ${messageOf(error)}`);
  }
  return {
    topic,
    reduce,
    initial: () => structuredClone(initial),
    snapshot: name === undefined ? name : checkName(`${checkName(name, "name")}@${version}`, "name"),
    snapshotEvery: name === undefined ? Infinity : snapshotEvery,
  };
}

/** State that is kept as the events of a key, on a topic with `{ "keyed": true }`. */
export function aggregate<T extends object, State>(
  topic: Topic<T>,
  options: AggregateOptions<T, State>,
): Aggregate<T, State> {
  const rules = checkRules(topic, options);
  const retry = checkRetryPolicy({ attempts: DEFAULT_CONFLICT_ATTEMPTS, delay: 5, maxDelay: 250, ...options.retry });
  return {
    async load(key, { version, time, signal } = {}) {
      checkKey(key);
      const replay = new Replay(rules, key);
      await replay.catchUp({ version, time: time === undefined ? time : timestamp(time, "time"), signal });
      return { state: replay.state, version: replay.version };
    },

    async execute(key, decide, { signal } = {}) {
      checkKey(key);
      const replay = new Replay(rules, key);
      // Only this command's own append is tried again: a conflict that `decide` throws is the app's.
      let lostRace = false;
      const attempt = async (): Promise<[string[], AppendReply]> => {
        lostRace = false;
        await replay.catchUp({ signal });
        const { state, version } = replay;
        const events = [(await decide(state, version)) ?? []].flat() as NewEvent<T>[];
        if (events.length === 0) return [[], { version, offsets: [], stamps: [] }];
        const lines = await toLines(topic, key, events);
        try {
          return [lines, await appendLines(topic, key, lines, { expectedVersion: version, signal }, replay.edition)];
        } catch (error) {
          lostRace = (error as TidelogError).code === "version_conflict";
          throw error;
        }
      };
      const [lines, { version, offsets, stamps }] = await withRetry(
        { ...retry, signal, when: () => lostRace },
        attempt,
      ).catch((error) => Promise.reject(lostRace && signal?.aborted ? abortError(signal) : error));

      try {
        const stamped = stamps?.map((stamp, at) => ({
          specversion: "1.0",
          ...JSON.parse(lines[at] as string),
          ...stamp,
          offset: offsets[at],
        }));
        if (stamped) await replay.apply(stamped);
        else await replay.catchUp({ signal, version: Math.max(version, replay.version) });
      } catch (cause) {
        const message = `The events were appended to ${quote(key)}, but the state after them is not known. ${messageOf(cause)}`;
        const code = cause instanceof TidelogError ? cause.code : "handler_failed";
        throw new TidelogError(code, message, { cause, retryable: false, details: { appended: { version, offsets } } });
      }
      await replay.saveIfDue(signal);
      return { state: replay.state, version: replay.version, offsets };
    },
  };
}
