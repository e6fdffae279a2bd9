// A fork is a copy of its source's rows, so that it reads, trims and compacts as any topic does.

import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { MAX_BODY_BYTES, MAX_FORK_BYTES } from "../../src/protocol/limits.ts";
import { randomId } from "../../src/protocol/names.ts";
import { TRUSTED } from "../auth/caller.ts";
import { mediaTypeOf } from "../http/body.ts";
import { LOG_TABLES } from "../log/log.ts";
import { resolveCursor } from "../log/read.ts";
import { Row } from "../log/row.ts";
import type { TopicCore } from "../topic/core.ts";
import { type Meta, newGeneration } from "../topic/meta.ts";
import { TopicRef } from "../topic/ref.ts";
import type { CreateInput, ForkRequest } from "./calls.ts";

interface HoldInput extends ForkRequest {
  hold: string;
  contentType?: string;
}

/** What a source gives a fork. */
interface Inheritance {
  meta: Meta;
  floor: number;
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

function forkPoint(core: TopicCore, { offset, subOffset }: ForkRequest): Pick<Inheritance, "upTo" | "prefix"> {
  const { log } = core;
  const refuse = (why: string): TidelogError =>
    new TidelogError("invalid_offset", `${quote(core.name)} cannot be forked there: ${why}`);
  let position: number;
  try {
    position = offset === undefined ? log.tail : resolveCursor(core, offset);
  } catch (error) {
    throw refuse((error as TidelogError).message);
  }
  if (subOffset === 0) return { upTo: position };
  const [next] = log.rows(position);
  if (!next || subOffset > (core.isJson ? log.tail - position : next.body.length)) {
    throw refuse("Stream-Fork-Sub-Offset is past the data that follows the offset");
  }
  return core.isJson ? { upTo: position + subOffset } : { upTo: position, prefix: next.body.slice(0, subOffset) };
}

/** In the source: checks the request, and notes the fork. */
export function holdForFork(core: TopicCore, input: HoldInput): Inheritance {
  if (core.lifetime.isRetired)
    throw new TidelogError("conflict", `${quote(core.name)} was deleted and cannot be forked`);
  const meta = core.require();
  if (input.contentType !== undefined && mediaTypeOf(input.contentType) !== mediaTypeOf(meta.contentType)) {
    throw new TidelogError(
      "wrong_content_type",
      `A fork must have its source's content type, ${quote(meta.contentType)}`,
    );
  }
  const point = forkPoint(core, input);
  if (core.log.bytesUpTo(point.upTo) > MAX_FORK_BYTES) {
    throw new TidelogError(
      "too_large",
      `A fork may inherit ${MAX_FORK_BYTES / 2 ** 20} MiB at most: export and import instead`,
    );
  }
  core.lifetime.hold(input.hold);
  return { meta, floor: core.log.floor, ...point };
}

/** In the source: the next rows to copy. The last of all ends at `upTo`, even if it is empty. */
export function rowsForFork(core: TopicCore, { generation, after, upTo }: CopyInput): CopiedRow[] {
  if (core.meta?.generation !== generation || after < core.log.floor) {
    throw new TidelogError("conflict", `${quote(core.name)} was deleted or trimmed while it was being forked`);
  }
  const rows: CopiedRow[] = [];
  let bytes = 0;
  for (const row of core.log.rows(after)) {
    const { last, count, time, body, holed } =
      row.last > upTo
        ? row.with(
            row.entries.filter(({ position }) => position <= upTo),
            upTo,
          )
        : row;
    rows.push({ last, count, time, body, holed });
    bytes += body.length;
    if (last === upTo || bytes >= MAX_BODY_BYTES || rows.length >= 10_000) break;
  }
  return rows;
}

/** In the fork: copies the source's rows, and returns the meta that will make them a topic. */
export async function inherit(core: TopicCore, request: ForkRequest, input: CreateInput): Promise<Partial<Meta>> {
  const { lifetime, log } = core;
  const source = new TopicRef(core.env, request.source, TRUSTED);
  const hold = randomId();
  // Owed from before it is taken, so that a crash from here on leaves no hold behind.
  lifetime.owe([...lifetime.debts, { source: request.source, hold }]);
  const asked: HoldInput = { ...request, hold, contentType: input.contentType };
  const { meta, floor, upTo, prefix } = await source.call<Inheritance>("stream.hold", asked);

  core.tables.open(LOG_TABLES);
  log.clear();
  if (floor > 0) log.raiseFloor(floor);
  while (log.tail < upTo) {
    const next: CopyInput = { generation: meta.generation, after: log.tail, upTo };
    const rows = await source.call<CopiedRow[]>("stream.copy", next, { idempotent: true });
    core.transaction(() => {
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
