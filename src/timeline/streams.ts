import type { TopicContext } from "../client/context.ts";
import { scope } from "../client/waiting.ts";
import type { TidelogError } from "../protocol/errors.ts";
import { isStreamEvent, type StreamContent, type StreamEvent, type StreamStatus } from "../protocol/streams.ts";
import { followStream } from "../streams/follow.ts";
import type { Line } from "./lines.ts";

/** What a stream's entry has in place of its event's. */
export interface StreamFacts {
  id: string;
  data: StreamContent | undefined;
  stream: StreamStatus;
}

export type ShownLine = Line & { facts?: StreamFacts };

interface Followed {
  attempt: string;
  facts: StreamFacts;
  run: AbortController;
}

export interface StreamsOptions {
  topic: TopicContext;
  signal: AbortSignal;
  warn(error: TidelogError): void;
  changed(): void;
}

/** Makes one line of each stream's events, and follows the streams whose content is not all in their last event. */
export class Streams {
  readonly #options: StreamsOptions;
  readonly #followed = new Map<string, Followed>();

  constructor(options: StreamsOptions) {
    this.#options = options;
  }

  /** A stream stands where its first event does. */
  fold(lines: readonly Line[]): ShownLine[] {
    const shown: ShownLine[] = [];
    const streams = new Map<string, { line: ShownLine; last: StreamEvent }>();
    for (const line of lines) {
      const last = line.event.attributes;
      if (!isStreamEvent(last)) {
        shown.push(line);
        continue;
      }
      const known = streams.get(last.streamid)?.line;
      const first = Object.assign(known ?? { ...line }, { event: line.event });
      if (!known) shown.push(first);
      streams.set(last.streamid, { line: first, last });
    }
    for (const [id, { attempt, run }] of this.#followed) {
      const last = streams.get(id)?.last;
      if (last?.streamattempt === attempt && !isWhole(last)) continue;
      run.abort();
      this.#followed.delete(id);
    }
    for (const [id, { line, last }] of streams) {
      line.facts = isWhole(last)
        ? { id, data: last.data, stream: last.streamstatus }
        : (this.#followed.get(id) ?? this.#start(last)).facts;
    }
    return shown;
  }

  #start({ streamid: id, streamattempt: attempt }: StreamEvent): Followed {
    const run = scope(this.#options.signal);
    const followed: Followed = { attempt, run, facts: { id, data: undefined, stream: "open" } };
    this.#followed.set(id, followed);
    void this.#follow(followed);
    return followed;
  }

  async #follow(followed: Followed): Promise<void> {
    const { topic, warn, changed } = this.#options;
    const { id } = followed.facts;
    const { signal } = followed.run;
    try {
      for await (const { attempt, from, data: added, more, status = "open" } of followStream(topic, id, 0, signal)) {
        // The event that begins the next attempt is on its way.
        if (attempt !== followed.attempt && followed.facts.data) return;
        const before = from > 0 ? followed.facts.data : undefined;
        const data = before && added ? before.concat(added as never) : (before ?? added);
        followed.facts = { id, data, stream: more ? "open" : status };
        changed();
      }
    } catch (error) {
      if (signal.aborted) return;
      // It was erased, and its events are about to go; or the topic never had its end.
      if ((error as TidelogError).code !== "not_found") warn(error as TidelogError);
      followed.facts = { id, data: undefined, stream: "failed" };
      changed();
    }
  }
}

function isWhole({ streamstatus, streamfrom }: StreamEvent): boolean {
  return streamstatus !== "open" && streamfrom === 0;
}
