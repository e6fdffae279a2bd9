import type { ErasureNews } from "../../../src/protocol/erasure.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_READ_ERASED } from "../../../src/protocol/limits.ts";
import { type Gap, positionOf } from "../../../src/protocol/offset.ts";
import type { Scope } from "../../contract/index.ts";
import { type RawPages, type ReadQuery, readLog } from "../../kernel/index.ts";

function newsOf(topic: Scope, last: number, after: number, erased: { position: number }[]): ErasureNews {
  const offsetAt = (position: number): string => topic.clientOffset(topic.offsetAt(position));
  return {
    erased: erased.length > 0 ? erased.map(({ position }) => offsetAt(position)) : undefined,
    erasedMore: (topic.erasures.lastUnnamed ?? 0) > after || undefined,
    lastErasure: offsetAt(last),
  };
}

/** A read, with the erasures that are recorded in what it covers, whatever its filters. A gap tells of them too. */
export function readWithErasures(topic: Scope, query: ReadQuery): RawPages {
  const { erasures } = topic;
  const { last } = erasures;
  if (last === undefined) return readLog(topic, query);
  let result: RawPages;
  try {
    result = readLog(topic, query);
  } catch (error) {
    if (!(error instanceof TidelogError && error.code === "gap")) throw error;
    const { reason, resume } = error.details as Gap;
    const from = positionOf(query.after ?? "");
    const passed = reason === "trimmed" ? erasures.between(from, positionOf(resume), MAX_READ_ERASED) : [];
    throw new TidelogError("gap", error.message, {
      details: { ...error.details, ...newsOf(topic, last, from, passed) },
    });
  }
  const after = positionOf(result.pages[0]?.after ?? result.next);
  let erased = erasures.between(after, positionOf(result.next), MAX_READ_ERASED);
  if (erased.length === MAX_READ_ERASED) {
    // The page ends at the record that takes it to the bound. One record is one step's work, so it is bounded too.
    const upTo = erased.at(-1)?.record as number;
    result = readLog(topic, query, upTo);
    erased = erasures.between(after, upTo, -1);
  }
  return { ...result, ...newsOf(topic, last, after, erased) };
}
