import type { TopicContext } from "../client/context.ts";
import { ignore } from "../client/waiting.ts";
import { andThen } from "../handlers/and-then.ts";
import { bundleLine } from "../protocol/bundle.ts";
import { isPatch } from "../protocol/changes.ts";
import { TidelogError } from "../protocol/errors.ts";
import { exceedsBytes } from "../protocol/json.ts";
import type { Offset } from "../protocol/offset.ts";
import type { Changes } from "./changes.ts";
import { MAX_OUTBOX_WRITE_BYTES, MAX_PENDING_WRITES } from "./limits.ts";
import { StreamWriter } from "./stream-writer.ts";
import type { View } from "./view.ts";

/** Shows each write and sends it, in the order of the calls: by the outbox, or where that cannot be, by a request. */
export class Writer {
  readonly #topic: TopicContext;
  readonly #view: View;
  readonly #stream: StreamWriter;
  #waiting = 0;
  /** Settles when all writes so far have. */
  #last: Promise<void> = Promise.resolve();
  /** Set while a write goes past the outbox, which later ones must not overtake. */
  #barrier: Promise<void> | undefined;

  constructor(topic: TopicContext, view: View) {
    this.#topic = topic;
    this.#view = view;
    this.#stream = new StreamWriter(topic.session, topic.name);
  }

  /** Resolves when the log has the write, with the offset of its end if that is known. */
  write(id: string, changes: Changes, signal: AbortSignal | undefined): Promise<Offset | undefined> {
    if (this.#waiting >= MAX_PENDING_WRITES) {
      const message = `${MAX_PENDING_WRITES} writes are waiting: await some, or put many changes in one transaction`;
      throw new TidelogError("buffer_full", message);
    }
    const body = changes.encode();
    const hasPatch = changes.messages.some(isPatch);
    const isLarge = exceedsBytes(body, MAX_OUTBOX_WRITE_BYTES);
    if (isLarge && hasPatch) {
      throw new TidelogError("too_large", `A write with a patch may have ${MAX_OUTBOX_WRITE_BYTES / 1e6} MB at most`);
    }
    const checked = this.#view.add(id, changes.messages);
    const before = this.#last;
    const sent = isLarge
      ? this.#stream
          .write(
            Promise.all([checked, before]).then(() => body),
            signal,
          )
          .then(() => undefined)
      : this.#enqueue(id, body, this.#barrier ? Promise.all([checked, this.#barrier]) : checked, hasPatch, signal);
    const settled: Promise<void> = Promise.allSettled([before, sent]).then(() => {
      this.#waiting--;
      if (this.#barrier === settled) this.#barrier = undefined;
    });
    this.#waiting++;
    this.#last = settled;
    if (isLarge) this.#barrier = settled;
    return sent;
  }

  async #enqueue(
    id: string,
    body: string,
    ready: unknown,
    hasPatch: boolean,
    signal?: AbortSignal,
  ): Promise<Offset | undefined> {
    const { outbox, name } = this.#topic;
    const line = andThen(ready, () => ({ line: bundleLine(id, body), id }));
    try {
      return (await outbox.add(name, line, { awaitsLog: true, signal })).offset;
    } catch (error) {
      const { code, message } = error as TidelogError;
      // A server of the first release knows no bundles.
      const isOldServer = code === "invalid_event" && message.includes("specversion");
      if (isOldServer && hasPatch)
        throw new TidelogError("not_enabled", "This server cannot patch a row: update it", { cause: error });
      if (isOldServer) outbox.refusals.discard(id).catch(ignore);
      else if (code !== "store_failed" || hasPatch) throw error;
      await this.#stream.write(Promise.resolve(body), signal);
      return undefined;
    }
  }
}
