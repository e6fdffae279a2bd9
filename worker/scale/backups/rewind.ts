import { messageOf, quote, TidelogError } from "../../../src/protocol/errors.ts";
import { type Operation, OWN_OBJECT_ONLY } from "../../contract/index.ts";
import { invalid, type Revocation, refuseUnknown, timestamp } from "../../kernel/index.ts";
import { OWN_OBJECT, readObject, type TopicRequest } from "../../transport/index.ts";
import type { Relayed } from "../relays/relays.ts";
import { MAX_REWIND_MS } from "./limits.ts";
import { callPart, forParts, lastPartOf, OF_PART } from "./parts.ts";
import { abandonPart, announcePart } from "./restore.ts";

// Cloudflare's point-in-time restore. It takes effect when an object restarts, and takes all that the object has stored
// back with it. So the Worker leads, and carries over what must not go back.

type Moment = { time: number };

/** What the topic's own object had before. */
interface Before {
  lastPart: number;
  revocations: readonly Revocation[];
  holders: number[];
}

/** Whether this run of the object has asked for a rewind, which only the next run has. */
class Armed {
  isArmed = false;
}

const armPart: Operation<Moment, Before, Relayed> = {
  ...OF_PART,
  name: "rewind.arm",
  async run(topic, { time }) {
    const { storage } = topic.origin.ctx;
    if (topic.partition === undefined) topic.restoring.refuseIfUnderWay();
    try {
      await storage.onNextSessionRestoreBookmark(await storage.getBookmarkForTime(time));
    } catch (cause) {
      if (Object(cause).retryable) throw cause;
      throw messageOf(cause).includes("does not implement point-in-time recovery")
        ? new TidelogError("not_enabled", "A local server keeps no history to rewind to: restore a backup instead")
        : new TidelogError("conflict", `Cloudflare cannot rewind ${quote(topic.name)} to then: ${messageOf(cause)}`);
    }
    topic.useLasting(Armed).isArmed = true;
    return { lastPart: lastPartOf(topic), revocations: topic.access.revocations, holders: topic.sockets.inUse };
  },
};

/** Tried again, as any idempotent call is whose object restarts, it finds the object rewound. */
const restartPart: Operation<object, void, Relayed> = {
  ...OF_PART,
  name: "rewind.restart",
  run(topic) {
    if (topic.useLasting(Armed).isArmed) topic.origin.ctx.abort("The topic is being rewound");
    if (topic.meta) topic.renew();
  },
};

const finish: Operation<Moment & Before, void, Relayed> = {
  ...OF_PART,
  name: "rewind.finish",
  partitions: {
    async coordinate({ inTurn, here, passOnSettings, askEach }) {
      await inTurn(() => here().then(passOnSettings));
      await askEach(announcePart);
    },
  },
  async run(topic, { time, lastPart, revocations, holders }) {
    topic.transaction(() => topic.access.add(revocations));
    for (const holder of holders) if (holder !== OWN_OBJECT) topic.sockets.add(holder);
    const last = lastPartOf(topic);
    await forParts(1, Math.max(last, lastPart), async (part) => {
      if (part > last) return callPart(topic, part, abandonPart, {});
      await callPart(topic, part, armPart, { time });
      await callPart(topic, part, restartPart, {});
    });
    topic.sockets.announce();
  },
};

async function serve({ topic, request }: TopicRequest): Promise<Response> {
  const given = await readObject(request);
  refuseUnknown(given, ["time"]);
  const time = timestamp(given.time ?? "", "time") as number;
  if (time > Date.now() || time < Date.now() - MAX_REWIND_MS) throw invalid("time", "in the last 30 days", given.time);
  const before = await topic.call(rewind, { time });
  await topic.call(restartPart, {});
  await topic.call(finish, { ...before, time });
  return Response.json({ time: new Date(time).toISOString() });
}

const rewind: Operation<Moment, Before, Relayed> = {
  name: "rewind",
  right: "admin",
  effect: "manage",
  idempotent: true,
  routes: ["POST /rewind"],
  serve,
  partitions: OWN_OBJECT_ONLY,
  run: armPart.run,
};

export const REWINDING = [armPart, restartPart, finish, rewind];
