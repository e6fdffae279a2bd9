// A fork is a copy of its source's rows, so that it reads, trims and compacts as any topic does.

import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_BODY_BYTES, MAX_FORK_BYTES } from "../../../src/protocol/limits.ts";
import { randomId } from "../../../src/protocol/names.ts";
import type { Operation, Scope } from "../../contract/index.ts";
import type { Leap } from "../../kernel/index.ts";
import {
  beyondLog,
  type Entry,
  LOG_TABLES,
  type Meta,
  mediaTypeOf,
  newGeneration,
  Row,
  resolveCursor,
  type Topic,
} from "../../kernel/index.ts";
import type { CreateInput, ForkRequest } from "./calls.ts";
import { ON_ONE_LOG } from "./calls.ts";
import { noteFork } from "./forks.ts";
import { Holds } from "./holds.ts";

interface SourceInput extends ForkRequest {
  /** The fork's name. The first release gave none. */
  name?: string;
  hold?: string;
  contentType?: string;
}

/** What a source gives a fork. */
interface Inheritance {
  meta: Meta;
  floor: number;
  leaps?: Leap[];
  /** The last position that is copied whole. */
  upTo: number;
  /** The start of the message after it, for a fork within a piece of bytes. */
  prefix?: Uint8Array;
}

interface CopyInput {
  generation: string;
  after: number;
  upTo: number;
}

type CopiedRow = Pick<Row, "last" | "count" | "time" | "body" | "holed">;

function forkPoint(topic: Topic, { offset, subOffset }: ForkRequest): Pick<Inheritance, "upTo" | "prefix"> {
  const { log } = topic;
  const refuse = (why: string): TidelogError =>
    new TidelogError("invalid_offset", `${quote(topic.name)} cannot be forked there: ${why}`);
  let position: number;
  try {
    position = offset === undefined ? log.tail : resolveCursor(topic, offset);
  } catch (error) {
    throw refuse((error as TidelogError).message);
  }
  if (subOffset === 0) return { upTo: position };
  const [next] = log.rows(position);
  if (!next || subOffset > (topic.isJson ? log.distance(position) : next.body.length)) {
    throw refuse("Stream-Fork-Sub-Offset is past the data that follows the offset");
  }
  return topic.isJson
    ? { upTo: log.beforeTail(log.distance(position) - subOffset) }
    : { upTo: position, prefix: next.body.slice(0, subOffset) };
}

/** In the source: checks the request, and notes the fork: for erasures, and if it is to hold the name. */
function inheritanceOf(topic: Scope, input: SourceInput): Inheritance {
  if (topic.use(Holds).isNameHeld)
    throw new TidelogError("conflict", `${quote(topic.name)} was deleted and cannot be forked`);
  const meta = topic.require();
  if (input.contentType !== undefined && mediaTypeOf(input.contentType) !== mediaTypeOf(meta.contentType)) {
    throw new TidelogError(
      "wrong_content_type",
      `A fork must have its source's content type, ${quote(meta.contentType)}`,
    );
  }
  const point = forkPoint(topic, input);
  const lost = beyondLog(topic);
  if (lost) {
    const message = `${quote(topic.name)} cannot be forked: ${lost}, and a fork has only events. Restore a backup under the new name`;
    throw new TidelogError("conflict", message);
  }
  if (topic.log.bytesUpTo(point.upTo) > MAX_FORK_BYTES) {
    throw new TidelogError(
      "too_large",
      `A fork may inherit ${MAX_FORK_BYTES / 2 ** 20} MiB at most: restore a backup under the new name instead`,
    );
  }
  if (input.hold) topic.use(Holds).add(input.hold);
  if (input.name && topic.isJson) noteFork(topic, input.name, point.upTo);
  const leaps = topic.log.leaps.flatMap(([from, to]): Leap[] =>
    from < point.upTo ? [[from, Math.min(to, point.upTo)]] : [],
  );
  return { meta, floor: topic.log.floor, leaps, ...point };
}

/** In the source: the next rows to copy. The last of all ends at `upTo`, even if it is empty. */
function rowsForFork(topic: Topic, { generation, after, upTo }: CopyInput): CopiedRow[] {
  if (topic.meta?.generation !== generation || after < topic.log.floor) {
    throw new TidelogError("conflict", `${quote(topic.name)} was deleted or trimmed while it was being forked`);
  }
  const isCopied = ({ position }: Entry): boolean => position <= upTo;
  const rows: CopiedRow[] = [];
  let bytes = 0;
  for (const row of topic.log.rows(after)) {
    const { last, count, time, body, holed } = row.last > upTo ? row.with(row.entries.filter(isCopied), upTo) : row;
    rows.push({ last, count, time, body, holed });
    bytes += body.length;
    if (last === upTo || bytes >= MAX_BODY_BYTES || rows.length >= 10_000) return rows;
  }
  // The log ends with the record of an erasure, which has no row.
  return [...rows, { last: upTo, count: 0, time: topic.log.now(), body: new Uint8Array(), holed: undefined }];
}

const OF_SOURCE = { right: "internal", partitions: ON_ONE_LOG } as const;

export const holdSource: Operation<SourceInput, Inheritance> = {
  ...OF_SOURCE,
  name: "stream.hold",
  effect: "manage",
  run: inheritanceOf,
};
/** It has a name of its own, because an object of the first release would take any `stream.hold` for a hold. */
export const inspectSource: Operation<SourceInput, Inheritance> = {
  ...holdSource,
  name: "stream.source",
};
export const copyRows: Operation<CopyInput, CopiedRow[]> = {
  ...OF_SOURCE,
  name: "stream.copy",
  effect: "inspect",
  idempotent: true,
  run: rowsForFork,
};

/** In the fork: copies the source's rows, and returns the meta that will make them a topic. */
export async function inherit(
  topic: Scope,
  { holds = true, ...request }: ForkRequest,
  input: CreateInput,
): Promise<Partial<Meta>> {
  const { log } = topic;
  const source = topic.reach(request.source);
  const hold = holds ? randomId() : undefined;
  topic.use(Holds).beginFork(request.source, hold);
  const asked = { ...request, name: topic.name, hold, contentType: input.contentType };
  const { meta, floor, leaps = [], upTo, prefix } = await source.call(hold ? holdSource : inspectSource, asked);

  topic.tables.open(LOG_TABLES);
  log.clear();
  log.leaps = leaps;
  if (floor > 0) log.raiseFloor(floor);
  while (log.tail < upTo) {
    const rows = await source.call(copyRows, { generation: meta.generation, after: log.tail, upTo });
    topic.requireRoom();
    topic.transaction(() => {
      for (const { last, count, time, body, holed } of rows) log.add(new Row(last, count, time, body, holed));
    });
  }
  if (prefix) log.add(new Row(upTo + 1, 1, log.now(), prefix));

  const older = (meta.fork?.lineage ?? []).map((from) => ({ ...from, upTo: Math.min(from.upTo, upTo) }));
  const hasOwnExpiry = input.ttl !== undefined || input.expiresAt !== undefined;
  const { ttl, expiresAt } = hasOwnExpiry ? input : meta;
  return {
    generation: newGeneration(meta.generation),
    contentType: meta.contentType,
    ttl,
    expiresAt,
    fork: { ...request, hold, lineage: [...older, { generation: meta.generation, upTo }] },
  };
}
