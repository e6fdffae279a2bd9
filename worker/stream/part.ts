import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { formatOffset, type Offset, positionOf } from "../../src/protocol/offset.ts";
import type { CallContext, Part } from "../capability.ts";
import { mediaTypeOf } from "../http/body.ts";
import { readLog } from "../log/read.ts";
import type { TopicCore } from "../topic/core.ts";
import type { Meta } from "../topic/meta.ts";
import type { Chunk, Content, CreateInput, Description, WriteInput } from "./calls.ts";
import { holdForFork, inherit, rowsForFork } from "./fork.ts";
import { appendContent, writeStream } from "./write.ts";

const DEFAULT_TYPE = "application/octet-stream";

/** Up to the point of a fork, the protocol wants the very offsets that the source gave. */
function streamOffset(core: TopicCore, position: number): Offset {
  const from = core.meta?.fork?.lineage.find(({ upTo }) => position <= upTo);
  return from ? formatOffset(from.generation, position) : core.offsetAt(position);
}

function describe(core: TopicCore): Description {
  const { contentType, closed = false, ttl, expiresAt } = core.require();
  return { contentType, tail: streamOffset(core, core.log.tail), closed, ttl, expiresAt };
}

function isSameStream(meta: Meta, input: CreateInput): boolean {
  const { fork } = input;
  const inheritsExpiry = fork && input.ttl === undefined && input.expiresAt === undefined;
  const instant = (time?: string): number | undefined => (time ? Date.parse(time) : undefined);
  return (
    mediaTypeOf(input.contentType ?? (fork ? meta.contentType : DEFAULT_TYPE)) === mediaTypeOf(meta.contentType) &&
    (inheritsExpiry || (input.ttl === meta.ttl && instant(input.expiresAt) === instant(meta.expiresAt))) &&
    input.close === !!meta.closed &&
    fork?.source === meta.fork?.source &&
    fork?.subOffset === meta.fork?.subOffset &&
    (fork?.offset === undefined ||
      positionOf(fork.offset) === (meta.fork?.offset ? positionOf(meta.fork.offset) : meta.fork?.lineage.at(-1)?.upTo))
  );
}

async function create(
  core: TopicCore,
  input: CreateInput,
  context: CallContext,
): Promise<Description & { created: boolean }> {
  const { lifetime, appender } = core;
  appender.flush();
  if (lifetime.isRetired) throw new TidelogError("conflict", `${quote(core.name)} was deleted, and still has forks`);
  if (core.meta) {
    if (isSameStream(core.meta, input)) return { ...describe(core), created: false };
    throw new TidelogError(
      "conflict",
      `${quote(core.name)} exists, with another content type, expiry, source or state`,
    );
  }
  const { fork, contentType = DEFAULT_TYPE, ttl, expiresAt } = input;
  try {
    const meta = fork ? await lifetime.whileForking(() => inherit(core, fork, input)) : { contentType, ttl, expiresAt };
    const created = appender.submit((commit) => {
      core.ensure(meta);
      appendContent(core, commit, input, context);
      if (input.close) core.update({ closed: true });
      lifetime.owe(lifetime.debts.filter(({ hold }) => hold !== core.meta?.fork?.hold));
    });
    appender.flush();
    await created;
  } catch (error) {
    if (fork) await lifetime.settle();
    throw error;
  }
  if (fork || input.close) core.sockets.announce();
  return { ...describe(core), created: true };
}

function read(core: TopicCore, { after }: { after?: Offset }): Chunk {
  const { contentType, generation } = core.require();
  const { pages, next, upToDate, closed = false } = readLog(core, { after });
  const range = `${positionOf(pages[0]?.after ?? next)}:${positionOf(next)}`;
  const body = pages[0]?.body ?? new Uint8Array();
  // The length stands in for compaction, which changes a range by shortening it.
  const etag = `"${generation}:${range}:${body.length}${closed ? ":c" : upToDate ? ":u" : ""}"`;
  return { contentType, isJson: core.isJson, body, next: streamOffset(core, positionOf(next)), upToDate, closed, etag };
}

/** A body of bytes counts as one event. */
function eventsIn({ bytes }: Content, { lines }: CallContext): number {
  return bytes ? 1 : lines.length;
}

export function streamPart(core: TopicCore): Part {
  return {
    calls: {
      "stream.create": (input: CreateInput, context) =>
        core.countRefusals(eventsIn(input, context), () => create(core, input, context)),
      "stream.write": (input: WriteInput, context) =>
        core.countRefusals(eventsIn(input, context), () => writeStream(core, input, context)),
      "stream.describe": () => describe(core),
      "stream.read": (input) => read(core, input),
      "stream.hold": (input) => holdForFork(core, input),
      "stream.copy": (input) => rowsForFork(core, input),
    },
  };
}
