import { milliseconds } from "../../../src/protocol/duration.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { LONG_POLL_MS } from "../../../src/protocol/limits.ts";
import type { Piece, StreamContent } from "../../../src/protocol/streams.ts";
import { byKey, type Operation } from "../../contract/index.ts";
import { attributeText, type Topic, wholeNumber } from "../../kernel/index.ts";
import { Followers } from "./followers.ts";
import { type Named, parseNamed } from "./input.ts";
import { eventOf, openStream, stateAfter } from "./tables.ts";

interface StreamQuery extends Named {
  /** The attempt that `from` is a place in. Any other is read from its start. */
  attempt: string | undefined;
  from: number;
  wait: number;
}

function readPiece(topic: Topic, { id, ...asked }: StreamQuery): Piece {
  const open = openStream(topic, id);
  const last = open ? undefined : eventOf(topic, id);
  const { attempt, status } = open ? { attempt: open.attempt, status: "open" as const } : stateAfter(last);
  const from = attempt === asked.attempt ? asked.from : 0;
  const piece = (content: StreamContent | undefined, start: number): Piece => {
    const data = content?.slice(from - start);
    return { id, attempt, status, from, data: data?.length ? data : undefined };
  };
  if (attempt === undefined) return { id, from };
  const length = open?.length ?? (last?.streamfrom ?? 0) + (last?.data?.length ?? 0);
  if (from > length && topic.log.edition) {
    const message = `The stream ${quote(id)} has been restored to less than what was read of it`;
    throw new TidelogError("gap", message, { details: { reason: "ahead" } });
  }
  if (open && from >= open.start) return piece(JSON.parse(open.body ?? '""'), open.start);
  if (last && from >= last.streamfrom) return piece(last.data, last.streamfrom);
  const earlier = eventOf(topic, id, { attempt, from });
  const found = earlier && piece(earlier.data, earlier.streamfrom);
  if (found?.data) return { ...found, more: true };
  throw new TidelogError("gap", `Retention or compaction has removed part of the stream ${quote(id)}`, {
    details: { reason: "trimmed" },
  });
}

export const readStream: Operation<StreamQuery, Piece> = {
  name: "pipe.read",
  right: "subscribe",
  effect: "wait",
  idempotent: true,
  frame: true,
  parse: (given) => ({
    ...parseNamed(given),
    attempt: attributeText(given.attempt, "attempt"),
    from: wholeNumber(given.from, "from") ?? 0,
    wait: Math.min(milliseconds(given.wait ?? 0, "wait"), LONG_POLL_MS),
  }),
  partitions: { spread: byKey },
  async run(topic, query, { caller }) {
    topic.requireJson();
    const first = readPiece(topic, query);
    const isNews = first.data || first.attempt !== query.attempt || (first.status ?? "open") !== "open";
    if (isNews || query.wait === 0) return first;
    const { waits } = topic.useLasting(Followers);
    const wait = topic.access.wait(caller, query.wait);
    waits.set(wait, query.id);
    await wait.next();
    waits.delete(wait);
    if (wait.refusal) throw wait.refusal;
    return wait.isEnded || !topic.isCurrent ? first : readPiece(topic, query);
  },
};
