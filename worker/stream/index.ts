import { TidelogError } from "../../src/protocol/errors.ts";
import { demandRight } from "../auth/caller.ts";
import type { Capability, RouteRequest } from "../capability.ts";
import { readBytes } from "../http/body.ts";
import { problemResponse } from "../http/problem.ts";
import { deleteRoute } from "../topic/admin.ts";
import type { TopicRef } from "../topic/ref.ts";
import type { CreateInput, Description, WriteInput, Written } from "./calls.ts";
import { streamPart } from "./part.ts";
import { readStream } from "./read.ts";
import {
  contentOf,
  contentTypeOf,
  expiryOf,
  forkOf,
  producerOf,
  STREAM_PATH,
  textHeader,
  wantsClose,
} from "./request.ts";

type Given = RouteRequest & { topic: TopicRef };

/** Headers for the values that are there. */
function headersOf(values: Record<string, unknown>): Record<string, string> {
  const present = Object.entries(values).filter(([, value]) => value !== undefined && value !== false);
  return Object.fromEntries(present.map(([name, value]) => [name, `${value}`]));
}

function describingHeaders({ contentType, tail, closed, ttl, expiresAt }: Description): Record<string, string> {
  return headersOf({
    "content-type": contentType,
    "stream-next-offset": tail,
    "stream-closed": closed,
    "stream-ttl": ttl,
    "stream-expires-at": expiresAt,
  });
}

async function create({ topic, request, url, open }: Given): Promise<Response> {
  const { headers } = request;
  const input: CreateInput = {
    contentType: contentTypeOf(headers),
    close: wantsClose(headers),
    ...expiryOf(headers),
    fork: forkOf(headers),
  };
  // Closing and expiry are an admin's to decide. A fork inherits an expiry, and holds its source's name.
  if (input.close || input.ttl !== undefined || input.expiresAt !== undefined || input.fork) {
    demandRight(topic.caller, "admin", topic.name);
  }
  const source = input.fork && (await open(input.fork.source, "subscribe"));
  const body = await readBytes(request);
  const inherited =
    source && body.length > 0 && !input.contentType ? await source.call<Description>("stream.describe") : undefined;
  const { lines, bytes } = contentOf(request, body, input.contentType ?? inherited?.contentType);
  const { created, ...stream } = await topic.call<Description & { created: boolean }>(
    "stream.create",
    { ...input, bytes },
    { lines },
  );
  const location = created ? url.origin + url.pathname : undefined;
  return new Response(null, {
    status: created ? 201 : 200,
    headers: { ...describingHeaders(stream), ...headersOf({ location }) },
  });
}

/** The protocol wants the facts of a refusal in headers. */
function refusedWrite(error: unknown): Response {
  if (!(error instanceof TidelogError)) throw error;
  const { tail, epoch, expectedSeq, receivedSeq } = error.details;
  return problemResponse(
    error,
    headersOf({
      "stream-closed": error.code === "topic_closed",
      "stream-next-offset": tail,
      "producer-epoch": epoch,
      "producer-expected-seq": expectedSeq,
      "producer-received-seq": receivedSeq,
    }),
  );
}

async function write({ topic, request }: Given): Promise<Response> {
  const { headers } = request;
  const close = wantsClose(headers);
  if (close) demandRight(topic.caller, "admin", topic.name);
  const producer = producerOf(headers);
  const body = await readBytes(request);
  const contentType = body.length > 0 ? contentTypeOf(headers) : undefined;
  if (body.length > 0 && !contentType)
    throw new TidelogError("invalid_argument", "An append needs the stream's Content-Type");
  const { lines, bytes } = contentOf(request, body, contentType);
  if (lines?.length === 0 || (body.length === 0 && !close)) {
    throw new TidelogError(
      "invalid_argument",
      "There is nothing to append: send a body that is not empty, or Stream-Closed: true",
    );
  }
  const input: WriteInput = { contentType, bytes, close, producer, seq: textHeader(headers, "Stream-Seq") };
  const answer = (written: Written): Response =>
    new Response(null, {
      status: producer && body.length > 0 && !written.duplicate ? 200 : 204,
      headers: headersOf({
        "stream-next-offset": written.tail,
        "stream-closed": written.closed,
        "producer-epoch": written.producer?.epoch,
        "producer-seq": written.producer?.seq,
      }),
    });
  return topic.call<Written>("stream.write", input, { lines, idempotent: !!producer }).then(answer, refusedWrite);
}

async function head({ topic }: Given): Promise<Response> {
  return new Response(null, {
    headers: describingHeaders(await topic.call("stream.describe", {}, { idempotent: true })),
  });
}

const path = `${STREAM_PATH}:topic{.+}`;

/** The Durable Streams protocol. */
export const stream: Capability = {
  part: streamPart,
  routes: [
    { method: "PUT", path, right: "publish", handle: create },
    { method: "POST", path, right: "publish", handle: write },
    { method: "GET", path, right: "subscribe", handle: readStream },
    { method: "HEAD", path, right: "subscribe", handle: head },
    deleteRoute(path),
  ],
};
