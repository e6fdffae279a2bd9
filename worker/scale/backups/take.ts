import type { BackupCursor, BackupInfo, BackupPart } from "../../../src/protocol/backup.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { type Operation, OWN_OBJECT_ONLY } from "../../contract/index.ts";
import { invalid } from "../../kernel/index.ts";
import { jsonText } from "../../transport/index.ts";
import type { Placed } from "../placement.ts";
import { RENEW_PARTS_MS } from "./limits.ts";
import { parseCursor, parseId } from "./parse.ts";
import { callPart, forParts, inItsTurn, lastPartOf, OF_PART, OF_WHOLE } from "./parts.ts";

// Takes a backup: fixes its moment, gives its pages, and lets the moment go.

type Named = { id: string };
type PageQuery = Named & { after: BackupCursor };

/** A page without its `next` is text, since it is only passed on. */
export interface RawBackupPage {
  text: string;
  next?: BackupCursor;
}

const pausePart: Operation<object, void, Placed> = {
  ...OF_PART,
  name: "backup.part.pause",
  run: ({ dumps }) => dumps.pause(),
};

const beginPart: Operation<Named, BackupPart, Placed> = {
  ...OF_PART,
  name: "backup.part.begin",
  run({ dumps, partition }, { id }) {
    if (partition === undefined || dumps.paused) return dumps.begin(id);
    throw new TidelogError("unavailable", "The partitions did not all get ready for the backup in time: try again");
  },
};

const readPart: Operation<PageQuery, RawBackupPage, Placed> = {
  ...OF_PART,
  name: "backup.part.page",
  run({ dumps }, { id, after }) {
    const { next, ...page } = dumps.page(id, after);
    return { text: JSON.stringify(page), next };
  },
};

const renewPart: Operation<Named, void, Placed> = {
  ...OF_PART,
  name: "backup.part.renew",
  run: ({ dumps }, { id }) => void dumps.renew(id),
};

const endPart: Operation<Named, void, Placed> = {
  ...OF_PART,
  name: "backup.part.end",
  run: ({ dumps }, { id }) => dumps.end(id),
};

export const beginBackup: Operation<Named, BackupInfo, Placed> = {
  ...OF_WHOLE,
  name: "backup.begin",
  routes: ["PUT /backups/:id"],
  parse: parseId,
  partitions: inItsTurn(),
  async run(topic, { id }) {
    topic.require();
    const last = lastPartOf(topic);
    // No partition goes on before all have stopped, so the backup has no write without those that came before it.
    await forParts(1, last, (part) => callPart(topic, part, pausePart, {}));
    const takenAt = new Date().toISOString();
    const parts = await forParts(0, last, (part) => callPart(topic, part, beginPart, { id }));
    return { id, topic: topic.name, takenAt, parts };
  },
};

/** When the partitions were last told that a backup is still being read. */
class Renewals {
  at = 0;
}

export const readBackup: Operation<PageQuery, RawBackupPage, Placed> = {
  ...OF_WHOLE,
  name: "backup.page",
  routes: ["POST /backups/:id/pages"],
  parse: (given) => ({ ...parseId(given), after: parseCursor(given.after) }),
  // The command line counts on `next` coming first.
  respond: ({ text, next }) => jsonText(next ? `{"next":${JSON.stringify(next)},${text.slice(1)}` : text),
  partitions: OWN_OBJECT_ONLY,
  async run(topic, { id, after }) {
    topic.dumps.renew(id);
    const [last, renewals] = [lastPartOf(topic), topic.use(Renewals)];
    if (after.part > last) throw invalid("part", `at most ${last}`, after.part);
    if (Date.now() - renewals.at > RENEW_PARTS_MS) {
      // Those that are yet to be read must last until their turn.
      await forParts(after.part + 1, last, (part) => callPart(topic, part, renewPart, { id }));
      renewals.at = Date.now();
    }
    const { text, next } = await callPart(topic, after.part, readPart, { id, after });
    return { text, next: next ?? (after.part < last ? { part: after.part + 1 } : undefined) };
  },
};

export const endBackup: Operation<Named, void, Placed> = {
  ...OF_WHOLE,
  name: "backup.end",
  routes: ["DELETE /backups/:id"],
  parse: parseId,
  partitions: OWN_OBJECT_ONLY,
  async run(topic, { id }) {
    await forParts(0, lastPartOf(topic), (part) => callPart(topic, part, endPart, { id }));
  },
};

export const TAKING = [pausePart, beginPart, readPart, renewPart, endPart, beginBackup, readBackup, endBackup];
