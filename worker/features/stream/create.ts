import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_STREAM_MESSAGES } from "../../../src/protocol/limits.ts";
import { positionOf } from "../../../src/protocol/offset.ts";
import type { Operation, Scope } from "../../contract/index.ts";
import { type CallContext, demandRight, hasRight, type Meta, mediaTypeOf, type Write } from "../../kernel/index.ts";
import { readBytes, type TopicRequest } from "../../transport/index.ts";
import { StreamBody } from "./body.ts";
import { type CreateInput, type Description, eventsIn, ON_ONE_LOG, STREAM_ROUTE } from "./calls.ts";
import { creatorOf, refuseUnlessMayClose } from "./closing.ts";
import { describe, describeStream, describingHeaders, headersOf } from "./describe.ts";
import { inherit } from "./fork.ts";
import { Holds } from "./holds.ts";
import { refuseIfRevoked } from "./needs.ts";
import { contentOf, contentTypeOf, expiryOf, forkOf, wantsClose } from "./request.ts";

const DEFAULT_TYPE = "application/octet-stream";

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
  topic: Scope,
  input: CreateInput,
  context: CallContext,
): Promise<Description & { created: boolean }> {
  const holds = topic.use(Holds);
  topic.flush();
  if (holds.isNameHeld) throw new TidelogError("conflict", `${quote(topic.name)} was deleted, and still has forks`);
  if (topic.meta) {
    if (isSameStream(topic.meta, input)) return { ...describe(topic), created: false };
    throw new TidelogError(
      "conflict",
      `${quote(topic.name)} exists, with another content type, expiry, source or state`,
    );
  }
  const { fork, contentType = DEFAULT_TYPE, ttl, expiresAt } = input;
  try {
    const meta = fork
      ? await topic.lifetime.reserve(() => inherit(topic, fork, input))
      : { contentType, ttl, expiresAt };
    const body = new StreamBody(topic, input, context);
    const store = (write: Write): void => {
      if (topic.meta) throw new TidelogError("unavailable", `${quote(topic.name)} was created meanwhile: try again`);
      topic.ensure({ ...meta, creator: creatorOf(topic, context.caller) });
      body.appendTo(write);
      if (input.close) topic.update({ closed: true });
      holds.owed = holds.owed.filter(({ hold }) => hold !== topic.meta?.fork?.hold);
    };
    const created = topic.write(context, store, body.offer());
    topic.flush();
    await created;
  } catch (error) {
    if (fork) await holds.giveBack();
    throw error;
  }
  if (fork || input.close) topic.sockets.announce();
  return { ...describe(topic), created: true };
}

async function serveCreate({ topic, request, url, open }: TopicRequest): Promise<Response> {
  const { headers } = request;
  const input: CreateInput = {
    contentType: contentTypeOf(headers),
    close: wantsClose(headers),
    ...expiryOf(headers),
    fork: forkOf(headers),
  };
  // An expiry is an admin's to decide, and a fork inherits one.
  if (input.ttl !== undefined || input.expiresAt !== undefined || input.fork) {
    demandRight(topic.caller, "admin", topic.name);
  }
  if (input.close) await refuseUnlessMayClose(topic);
  const source = input.fork && (await open(input.fork.source, "subscribe"));
  // The fork reads its source on the Worker's own behalf.
  if (source) await refuseIfRevoked(source);
  if (input.fork && source) input.fork.holds = hasRight(source.caller, "admin");
  const body = await readBytes(request);
  const inherited = source && body.length > 0 && !input.contentType ? await source.call(describeStream, {}) : undefined;
  const { lines, bytes } = contentOf(request, body, input.contentType ?? inherited?.contentType);
  const { created, ...stream } = await topic.call(createStream, { ...input, bytes }, { lines });
  const location = created ? url.origin + url.pathname : undefined;
  return new Response(null, {
    status: created ? 201 : 200,
    headers: { ...describingHeaders(stream), ...headersOf({ location }) },
  });
}

export const createStream: Operation<CreateInput, Description & { created: boolean }> = {
  name: "stream.create",
  right: "publish",
  effect: "write",
  events: eventsIn,
  maxLines: MAX_STREAM_MESSAGES,
  routes: [`PUT ${STREAM_ROUTE}`],
  serve: serveCreate,
  partitions: ON_ONE_LOG,
  run: create,
};
