import type {
  AckRequest,
  AckResult,
  DeadLetterFilter,
  DeadLetterPage,
  DeadLetterSelection,
  DeliveryFilter,
  DeliveryPage,
  ErrorCounts,
  GroupInfo,
  GroupList,
  JoinRequest,
  Paging,
  PruneRequest,
  PruneResult,
  PullResult,
  SelectionResult,
} from "../../../src/protocol/groups.ts";
import { checkName } from "../../../src/protocol/names.ts";
import { noInput, type Operation, OWN_OBJECT_ONLY, removeFromAll, type Scope, toAll } from "../../contract/index.ts";
import { presentEvent, queryFlag, refuseUnknown } from "../../kernel/index.ts";
import { readObject, readText, type TopicRef, withEvents } from "../../transport/index.ts";
import { settleAcks } from "./ack.ts";
import {
  countErrors,
  discardLetters,
  LETTER_FILTERS,
  listDeadLetters,
  mergeErrors,
  replayLetters,
} from "./dead-letters.ts";
import { declaredFor, unlessDeclared } from "./declaration.ts";
import { DeclaredConsumers } from "./declared-consumers.ts";
import type { Group } from "./group.ts";
import { Groups } from "./groups.ts";
import { HISTORY_FILTERS } from "./history-filter.ts";
import { leasesOfPull, type PullId, Pulls } from "./pulls.ts";
import { listRecords, pruneRecords } from "./records.ts";
import {
  type CheckedPull,
  type Named,
  parseAcks,
  parseJoin,
  parseName,
  parseOnly,
  parsePull,
  splitAcks,
} from "./requests.ts";
import { seekTo } from "./seek.ts";
import { checkPlace, mergeSettings } from "./settings.ts";
import {
  mergeInfo,
  mergeLists,
  mergePruned,
  spreadDeadLetters,
  spreadJoin,
  spreadRecords,
  spreadSeek,
  spreadSelection,
} from "./spread.ts";
import { spreadAck, spreadPull } from "./spread-deliveries.ts";

function wake(topic: Scope, group: string): void {
  topic.use(Pulls).wake(group);
  topic.use(DeclaredConsumers).wake(group);
}

function reading<Input, Result>(work: (group: Group, input: Input, now: number) => Result) {
  return (topic: Scope, input: Named<Input>): Result =>
    topic.use(Groups).use(input.group, (group, now) => work(group, input, now));
}

function changing<Input, Result>(work: (group: Group, input: Input) => Result) {
  return (topic: Scope, input: Named<Input>): Result => {
    const result = reading(work)(topic, input);
    topic.count("changed", 0);
    wake(topic, input.group);
    return result;
  };
}

const presenter =
  ({ name }: TopicRef) =>
  ({ event, offset }: { event: string; offset: string }): string =>
    presentEvent(event, offset, name);

const INSPECTS = { right: "consume", effect: "inspect", idempotent: true } as const;
const AS_MEMBER = {
  right: "consume",
  check: unlessDeclared("and only that consumer may join it, pull from it or ack"),
} as const;
const MANAGES = { right: "admin", effect: "manage" } as const;

export const list: Operation<object, GroupList> = {
  ...INSPECTS,
  name: "groups.list",
  routes: ["GET /groups"],
  parse: noInput,
  partitions: { spread: toAll(mergeLists) },
  run: (topic) => ({ groups: topic.use(Groups).list() }),
};

/** For an import, which would have these handle every event again. The topic need not exist. */
export const listDeclared: Operation<object, { groups: string[] }> = {
  ...INSPECTS,
  name: "groups.declared",
  right: "admin",
  routes: ["GET /consumers"],
  parse: noInput,
  partitions: OWN_OBJECT_ONLY,
  run: ({ name }) => ({ groups: [...new Set(declaredFor(name).map(({ group }) => group))] }),
};

export const get: Operation<Named, GroupInfo> = {
  ...INSPECTS,
  name: "groups.get",
  routes: ["GET /groups/:group"],
  parse: parseName,
  partitions: { spread: toAll(mergeInfo) },
  run: reading((group) => group.info()),
};

export const join: Operation<Named<JoinRequest>, GroupInfo> = {
  ...AS_MEMBER,
  name: "groups.join",
  effect: "manage",
  idempotent: true,
  routes: ["PUT /groups/:group"],
  frame: true,
  parse: parseJoin,
  partitions: { spread: spreadJoin, creates: true },
  run(topic, { group: name, from, bootstrap, ...given }) {
    const groups = topic.use(Groups);
    if (!groups.has(name)) {
      topic.requireRoom();
      groups.create(name, from ?? "start", mergeSettings({}, given));
    }
    const info = groups.use(name, (group) =>
      group.configure(mergeSettings(group.state.settings, given), bootstrap).info(),
    );
    wake(topic, name);
    return info;
  },
};

export const leave: Operation<Named<PullId>, void> = {
  ...AS_MEMBER,
  name: "groups.leave",
  effect: "manage",
  frame: true,
  parse: (given) => ({ ...parsePull(given), id: checkName(given.id, "A pull's id") }),
  partitions: { spread: toAll(() => {}) },
  run(topic, request, { caller }) {
    topic.use(Pulls).end(request, caller);
    topic.use(Groups).use(request.group, (group) => {
      for (const lease of leasesOfPull(group, request, caller)) for (const item of lease.items) group.release(item);
    });
    wake(topic, request.group);
  },
};

/** Whether a pull has been given events that are still leased. */
export const find: Operation<Named<PullId>, boolean> = {
  name: "groups.find",
  right: "internal",
  effect: "inspect",
  partitions: OWN_OBJECT_ONLY,
  run: (topic, request, { caller }) =>
    topic.use(Groups).use(request.group, (group) => leasesOfPull(group, request, caller).length > 0),
};

export const pull: Operation<CheckedPull, PullResult<string>> = {
  ...AS_MEMBER,
  name: "groups.pull",
  effect: "wait",
  routes: ["POST /groups/:group/pull"],
  async serve({ topic, request, params }) {
    const body = await readObject(request);
    refuseUnknown(body, ["member", "id", "max", "perKey", "wait", "fresh"]);
    const { deliveries, ...rest } = await topic.call(pull, parsePull({ ...body, ...params }));
    return withEvents("deliveries", deliveries, presenter(topic), rest);
  },
  frame: true,
  parse: parsePull,
  partitions: { spread: (partitions, request) => spreadPull(partitions, request, { find, leave }) },
  run: (topic, request, context) => topic.use(Pulls).pull(request, context),
};

export const ack: Operation<Named<AckRequest>, AckResult> = {
  ...AS_MEMBER,
  name: "groups.ack",
  effect: "write",
  routes: ["POST /groups/:group/ack"],
  async serve({ topic, request, params }) {
    const { acks, lines } = splitAcks(await readText(request));
    return Response.json(await topic.call(ack, parseAcks({ ...params, acks }, lines), { lines }));
  },
  frame: true,
  parse: parseAcks,
  partitions: { spread: spreadAck },
  async run(topic, request, context) {
    const result = await settleAcks(topic.use(Groups), request, context);
    wake(topic, request.group);
    return result;
  },
};

export const remove: Operation<Named, void> = {
  ...MANAGES,
  name: "groups.delete",
  routes: ["DELETE /groups/:group"],
  parse: parseName,
  partitions: { spread: removeFromAll },
  check: unlessDeclared("which would start again: pause it instead"),
  run(topic, { group }) {
    topic.use(Groups).delete(group);
    topic.count("changed", 0);
    wake(topic, group);
  },
};

const pausing = (verb: "pause" | "resume"): Operation<Named, GroupInfo> => ({
  ...MANAGES,
  name: `groups.${verb}`,
  routes: [`POST /groups/:group/${verb}`],
  parse: parseName,
  partitions: { spread: toAll(mergeInfo) },
  run: changing((group) => {
    group.state.paused = verb === "pause";
    if (verb === "resume") group.state.restsUntil = undefined;
    return group.info();
  }),
});

export const pause = pausing("pause");
export const resume = pausing("resume");

export const seek: Operation<Named<{ to: string }>, GroupInfo> = {
  ...MANAGES,
  name: "groups.seek",
  routes: ["POST /groups/:group/seek"],
  parse: (given) => ({ ...parseName(given), to: checkPlace(given.to, "to") }),
  partitions: { spread: spreadSeek(get) },
  run: changing((group, { to }: { to: string }) => seekTo(group, to).info()),
};

export const deadLetters: Operation<Named<DeadLetterFilter & Paging>, DeadLetterPage<string>> = {
  ...INSPECTS,
  name: "groups.deadLetters",
  routes: ["GET /groups/:group/dead-letters"],
  parse: parseOnly([...LETTER_FILTERS, "after", "limit"]),
  respond: ({ deadLetters, ...rest }, { topic }) => withEvents("deadLetters", deadLetters, presenter(topic), rest),
  partitions: { spread: spreadDeadLetters },
  run: reading(listDeadLetters),
};

export const errors: Operation<Named<DeadLetterFilter>, ErrorCounts> = {
  ...INSPECTS,
  name: "groups.errors",
  routes: ["GET /groups/:group/dead-letters/errors"],
  parse: parseOnly(LETTER_FILTERS),
  partitions: { spread: toAll(mergeErrors) },
  run: reading(countErrors),
};

const selecting = (
  verb: string,
  work: typeof replayLetters,
): Operation<Named<DeadLetterSelection>, SelectionResult> => ({
  ...MANAGES,
  name: `groups.${verb}`,
  routes: [`POST /groups/:group/dead-letters/${verb}`],
  parse: parseOnly([...LETTER_FILTERS, "ids", "all", "after"]),
  partitions: { spread: spreadSelection },
  run: changing(work),
});

export const replay = selecting("replay", replayLetters);
export const discard = selecting("discard", discardLetters);

export const deliveries: Operation<Named<DeliveryFilter & Paging>, DeliveryPage> = {
  ...INSPECTS,
  name: "groups.deliveries",
  routes: ["GET /groups/:group/deliveries"],
  parse: parseOnly([...HISTORY_FILTERS, "status", "eventId", "traceId", "after", "limit"]),
  partitions: { spread: spreadRecords },
  run: reading(listRecords),
};

export const prune: Operation<Named<PruneRequest>, PruneResult> = {
  ...MANAGES,
  name: "groups.prune",
  routes: ["DELETE /groups/:group/deliveries"],
  parse: (given) => ({
    ...parseOnly<PruneRequest>(["before", "force"])(given),
    force: queryFlag(given.force, "force"),
  }),
  partitions: { spread: toAll(mergePruned) },
  run: reading(pruneRecords),
};
