import type { ErasureStatus, KeptEvent } from "../../../src/protocol/erasure.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { isRecord } from "../../../src/protocol/json.ts";
import { checkName, randomId } from "../../../src/protocol/names.ts";
import { checkOffset, type Offset, positionOf } from "../../../src/protocol/offset.ts";
import { isStreamEvent } from "../../../src/protocol/streams.ts";
import { type Feature, type Operation, OWN_OBJECT_ONLY } from "../../contract/index.ts";
import {
  attributeText,
  type Erasure,
  type Given,
  invalid,
  isOfLog,
  parseEvent,
  refuseUnknown,
  type Selector,
  type Topic,
} from "../../kernel/index.ts";
import { JOB_TABLES, Jobs } from "./jobs.ts";
import { type Asked, type Kept, spreadCheck, spreadErasure, spreadStatus } from "./spread.ts";

function parseAsked(given: Given): Asked {
  refuseUnknown(given, ["offset", "eventId", "key", "collection", "authid", "id"]);
  const asked = {
    id: given.id === undefined ? randomId() : checkName(given.id, "id"),
    offset: given.offset == null ? undefined : checkOffset(given.offset),
    eventId: attributeText(given.eventId, "eventId"),
    key: attributeText(given.key, "key"),
    collection: attributeText(given.collection, "collection"),
    authid: attributeText(given.authid, "authid"),
  };
  const { offset, eventId, key, collection, authid } = asked;
  if ([offset, key, authid].filter(Boolean).length !== 1 || (eventId && !offset) || (collection && !key)) {
    throw new TidelogError(
      "invalid_argument",
      "Say what to erase with one of offset, key and authid. eventId goes with offset, and collection with key",
    );
  }
  return asked;
}

function positionIn(topic: Topic, offset: Offset): number {
  const position = positionOf(offset);
  if (isOfLog(topic, offset) && position > 0 && position <= topic.log.tail) return position;
  throw new TidelogError("invalid_offset", `${quote(offset)} is not the offset of an event of ${quote(topic.name)}`);
}

function selectorOf(topic: Topic, { offset, eventId, key, collection, authid }: Asked): Selector {
  if (offset) return { position: positionIn(topic, offset), eventId };
  return key && collection ? { row: { type: collection, key } } : { key, authid };
}

/** One event of a stream stands for the whole stream, whose content may be in another, or not in the log yet. */
function widened({ log }: Topic, selector: Selector): Selector {
  const { position, eventId } = selector;
  const event = position === undefined ? undefined : parseEvent(log.at(position)?.text ?? "");
  const isStream = isStreamEvent(event) && [undefined, event.id, event.streamid].includes(eventId);
  return isStream ? { key: event.partitionkey } : selector;
}

const start: Operation<Asked, ErasureStatus> = {
  name: "erasure.start",
  right: "admin",
  effect: "manage",
  idempotent: true,
  routes: ["POST /erasures"],
  parse: parseAsked,
  respond: (status) => Response.json(status, { status: status.complete ? 200 : 202 }),
  partitions: { spread: spreadErasure },
  run(topic, asked) {
    topic.require();
    topic.requireJson();
    const selector = selectorOf(topic, asked);
    return topic.use(Jobs).start(asked.id, { selector: widened(topic, selector) }, selector);
  },
};

const status: Operation<{ id: string }, ErasureStatus> = {
  name: "erasure.status",
  right: "admin",
  effect: "inspect",
  idempotent: true,
  routes: ["GET /erasures/:id"],
  parse: ({ id }) => ({ id: checkName(id, "id") }),
  partitions: { spread: spreadStatus },
  run: (topic, { id }) => topic.use(Jobs).status(id),
};

function parseKept(event: unknown): KeptEvent {
  if (!isRecord(event)) throw invalid("Each of events", "an object with an offset", event);
  const [key, authid, eventId] = ["key", "authid", "eventId"].map((name) => attributeText(event[name], name));
  return { offset: checkOffset(event.offset), key, authid, eventId };
}

/** For a device's own copies, which the log may have lost before they were erased. */
const check: Operation<Kept, { erased: boolean[] }> = {
  name: "erasure.check",
  right: "subscribe",
  effect: "inspect",
  idempotent: true,
  routes: ["POST /erased"],
  parse({ events }) {
    if (!Array.isArray(events)) throw invalid("events", "a list", events);
    return { events: events.map(parseKept) };
  },
  partitions: { spread: spreadCheck },
  run: (topic, { events }) => ({
    // An event of another generation has no position here, and came before every erasure.
    erased: events.map((event) =>
      topic.erasures.has(isOfLog(topic, event.offset) ? positionOf(event.offset) : 0, event),
    ),
  }),
};

/** In a fork: starts its source's erasure on what it inherited, or says how far that has come. */
export const eraseInherited: Operation<Erasure & { source: string }, "complete" | "running" | "no fork"> = {
  name: "erasure.inherited",
  right: "internal",
  effect: "manage",
  idempotent: true,
  partitions: OWN_OBJECT_ONLY,
  run(topic, { source, id, selector, upTo }) {
    if (topic.lifetime.isReserved) return "running";
    if (topic.meta?.fork?.source !== source) return "no fork";
    // The fork's own erasures have ids that their callers chose, which never hold a space.
    const { complete } = topic.use(Jobs).start(`from ${id}`, { selector, upTo, isInherited: true });
    return complete ? "complete" : "running";
  },
};

/** Takes events from the log for good, and has each feature erase what it holds of them. */
export const erasure: Feature = {
  operations: [start, status, check, eraseInherited],
  tables: [JOB_TABLES],
  hooks: (topic) => ({ timers: { erasure: (now) => topic.use(Jobs).run(now) } }),
};
