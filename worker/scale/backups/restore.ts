import type { BackupPage, BackupPart, RestoreProgress, RestoreRequest } from "../../../src/protocol/backup.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { parseJson } from "../../../src/protocol/json.ts";
import { noInput, type Operation } from "../../contract/index.ts";
import { type Given, type Hooks, queryFlag, refuseUnknown, wholeNumber } from "../../kernel/index.ts";
import { noContent, readText } from "../../transport/index.ts";
import type { Placed } from "../placement.ts";
import { MAX_PAGE_BODY_BYTES } from "./limits.ts";
import { parseId, parseInfo, parsePage } from "./parse.ts";
import { callPart, forParts, inItsTurn, lastPartOf, OF_PART, OF_WHOLE } from "./parts.ts";

// Restores a topic: hides and empties its objects, fills them page by page, and shows them again, its own last.

type Named = { id: string };

const STATE_KEY = "restore.course";

/** How far a restore has come, in the topic's own object. */
interface Course {
  id: string;
  lastPart: number;
  /** The last part that may hold anything, of this restore or of what it replaces. */
  lastInUse: number;
  /** How many pages are stored. Absent until every part is ready for them. */
  pages?: number;
}

const courseOf = (topic: Placed): Course | undefined => topic.state.get<Course>(STATE_KEY);

export function restoreHooks(topic: Placed): Hooks {
  return {
    lasting: () => ({ [STATE_KEY]: topic.restoring.id === undefined ? undefined : courseOf(topic) }),
    restore: () => topic.state.set(STATE_KEY, undefined),
  };
}

const isErasedSince: Operation<Partial<BackupPart> & { since?: number }, boolean, Placed> = {
  ...OF_PART,
  name: "restore.part.erased",
  run: ({ meta, erasures }, { generation, tail = Infinity, since = Infinity }) =>
    erasures.askedAt > since || (meta?.generation === generation && (erasures.last ?? 0) > tail),
};

const beginPart: Operation<Named & { part: BackupPart }, void, Placed> = {
  ...OF_PART,
  name: "restore.part.begin",
  run: ({ restoring }, { id, part }) => restoring.begin(id, part),
};

/** It is a call, as the own object has been emptied since the operation that makes it began. */
const noteReady: Operation<object, void, Placed> = {
  ...OF_PART,
  name: "restore.ready",
  run: (topic) => topic.state.set(STATE_KEY, { ...courseOf(topic), pages: 0 }),
};

const fillPart: Operation<Named & { page: BackupPage }, void, Placed> = {
  ...OF_PART,
  name: "restore.part.page",
  run: ({ restoring }, { id, page }) => restoring.add(id, page),
};

const finishPart: Operation<Named, void, Placed> = {
  ...OF_PART,
  name: "restore.part.finish",
  run: ({ restoring }, { id }) => restoring.finish(id),
};

export const announcePart: Operation<object, void, Placed> = {
  ...OF_PART,
  name: "restore.part.announce",
  run: ({ sockets }) => sockets.announce(),
};

export const abandonPart: Operation<object, void, Placed> = {
  ...OF_PART,
  name: "restore.part.abandon",
  run(topic) {
    // As in a delete, they last only in the topic's own object.
    if (topic.partition !== undefined) topic.access.replace([]);
    return topic.restoring.abandon();
  },
};

function parseRequest(given: Given): RestoreRequest {
  const flags = ["force", "withErased", "resume", "check"];
  refuseUnknown(given, ["backup", ...flags]);
  const entries = flags.map((name) => [name, queryFlag(given[name], name)]);
  return { backup: parseInfo(given.backup), ...Object.fromEntries(entries) };
}

async function refuseIfInTheWay(topic: Placed, { backup, force, withErased }: RestoreRequest): Promise<void> {
  const { name, meta, restoring } = topic;
  for (const part of backup.parts) restoring.check(part);
  if (restoring.id === backup.id) return;
  if (!force && (meta || restoring.id !== undefined)) {
    const state = meta ? "exists" : "is being restored from another backup";
    throw new TidelogError("conflict", `${quote(name)} ${state}: to replace it, restore with --force`);
  }
  if (withErased || !meta) return;
  const since = backup.topic === name ? Date.parse(backup.takenAt) : undefined;
  const erased = await forParts(0, lastPartOf(topic), (at) =>
    callPart(topic, at, isErasedSince, { ...backup.parts[at], since }),
  );
  if (!erased.includes(true)) return;
  const message = `Events have been erased from ${quote(name)} since this backup, which may bring them back: restore with --with-erased, and erase them again`;
  throw new TidelogError("conflict", message);
}

async function begin(topic: Placed, request: RestoreRequest): Promise<RestoreProgress> {
  const { id, parts } = request.backup;
  const before = courseOf(topic);
  if (request.resume && topic.restoring.lastId === id) return { pages: 0, complete: true };
  if (before?.id === id && before.pages !== undefined) return { pages: before.pages, complete: false };
  await refuseIfInTheWay(topic, request);
  if (!request.check) {
    const lastPart = parts.length - 1;
    const lastInUse = Math.max(lastPart, lastPartOf(topic), before?.lastInUse ?? 0);
    topic.state.set<Course>(STATE_KEY, { id, lastPart, lastInUse });
    const empty = (at: number): Promise<void> =>
      parts[at] ? callPart(topic, at, beginPart, { id, part: parts[at] }) : callPart(topic, at, abandonPart, {});
    await empty(0);
    await forParts(1, lastInUse, empty);
    await callPart(topic, 0, noteReady, {});
  }
  return { pages: 0, complete: false };
}

const beginRestore: Operation<RestoreRequest, RestoreProgress, Placed> = {
  ...OF_WHOLE,
  name: "restore.begin",
  routes: ["PUT /restore"],
  parse: parseRequest,
  partitions: inItsTurn(),
  run: begin,
};

/** The course of a restore that has at least `least` pages. */
function requireCourse(topic: Placed, id: string, least: number): Required<Course> {
  const course = courseOf(topic);
  if (course?.id !== id || course.pages === undefined) {
    throw new TidelogError("conflict", `${quote(topic.name)} is not being restored from this backup: begin again`);
  }
  if (course.pages >= least) return { ...course, pages: course.pages };
  throw new TidelogError("conflict", `The restore has ${course.pages} pages, not ${least}: send the next`);
}

const addPage: Operation<Named & { number: number; page: BackupPage }, void, Placed> = {
  ...OF_WHOLE,
  name: "restore.page",
  routes: ["PUT /restore/:id/pages/:number"],
  async serve({ topic, request, params }) {
    const number = wholeNumber(params.number, "A page's number", 1) as number;
    const page = parsePage(parseJson(await readText(request, MAX_PAGE_BODY_BYTES), "The body"));
    return topic.call(addPage, { ...parseId(params), number, page }).then(noContent);
  },
  partitions: inItsTurn(),
  async run(topic, { id, number, page }) {
    const course = requireCourse(topic, id, number - 1);
    if (number <= course.pages) return;
    await callPart(topic, page.part, fillPart, { id, page });
    topic.state.set<Course>(STATE_KEY, { ...course, pages: number });
  },
};

const finishRestore: Operation<Named & { pages: number }, void, Placed> = {
  ...OF_WHOLE,
  name: "restore.finish",
  routes: ["POST /restore/:id/finish"],
  parse: (given) => ({ ...parseId(given), pages: wholeNumber(given.pages ?? "", "pages", 1) as number }),
  partitions: {
    async coordinate({ inTurn, here, passOnSettings, askEach }) {
      await inTurn(() => here().then(passOnSettings));
      // Only now do the partitions know where the sockets are.
      await askEach(announcePart);
    },
  },
  async run(topic, { id, pages }) {
    if (topic.restoring.lastId === id) return;
    const { lastPart } = requireCourse(topic, id, pages);
    await forParts(1, lastPart, (part) => callPart(topic, part, finishPart, { id }));
    await callPart(topic, 0, finishPart, { id });
    await callPart(topic, 0, announcePart, {});
  },
};

const abandonRestore: Operation<object, void, Placed> = {
  ...OF_WHOLE,
  name: "restore.abandon",
  routes: ["DELETE /restore"],
  parse: noInput,
  partitions: inItsTurn(),
  async run(topic) {
    if (topic.restoring.id === undefined) {
      throw new TidelogError("not_found", `${quote(topic.name)} is not being restored`);
    }
    await forParts(1, courseOf(topic)?.lastInUse ?? 0, (part) => callPart(topic, part, abandonPart, {}));
    await callPart(topic, 0, abandonPart, {});
  },
};

const OF_PARTS = [isErasedSince, beginPart, noteReady, fillPart, finishPart, announcePart, abandonPart];
export const RESTORING = [...OF_PARTS, beginRestore, addPage, finishRestore, abandonRestore];
