// Revocations for one topic. They take effect at once.

import type { RevocationInfo } from "../../../src/protocol/revocation.ts";
import {
  type Coordinate,
  type FeatureHooks,
  noInput,
  type Operation,
  OWN_OBJECT_ONLY,
  type Scope,
} from "../../contract/index.ts";
import { type Given, isUnknownCall, type Revocation } from "../../kernel/index.ts";
import { readObject, type TopicRef } from "../../transport/index.ts";
import { lastingGlobalList } from "./global.ts";
import { RELAY_RETRY_MS } from "./limits.ts";
import { infoOf, parseRevocation, parseSubject, untilTokensAreLater, without, withRevocation } from "./list.ts";

/** The subjects whose sockets on relays may still be open. Stored, so that a crash does not leave them so. */
const PENDING = "revocations.pending";

const pendingOf = (topic: Scope): string[] => topic.state.get<string[]>(PENDING) ?? [];

/** It does nothing, but like any call it is refused if its caller has been revoked. */
export const checkCaller: Operation<object, void> = {
  name: "revocations.check",
  right: "internal",
  effect: "inspect",
  idempotent: true,
  partitions: OWN_OBJECT_ONLY,
  run: () => {},
};

/** Refuses a caller who has been revoked on the topic, where no other call of theirs would reach it. */
export async function refuseIfRevoked(topic: TopicRef): Promise<void> {
  // An object of the first release has no revocations.
  await topic.call(checkCaller, {}).catch((error) => isUnknownCall(error) || Promise.reject(error));
}

/** Each partition keeps a copy of the list, since calls reach it directly. */
function onAllPartitions<Result>(): Coordinate<Result> {
  return async ({ inTurn, here, passOnSettings, askEach }) => {
    const result = await inTurn(async () => {
      try {
        return await here();
      } finally {
        // A relay that fails must not keep the list from the partitions.
        await passOnSettings();
      }
    });
    // A partition of the first release would have ignored the list, and fails here.
    await askEach(checkCaller);
    return result;
  };
}

async function closeSockets(topic: Scope, subjects: string[]): Promise<undefined> {
  if (subjects.length === 0) return;
  const named = new Set(subjects);
  const told = topic.access.revocations.filter(({ subject }) => named.has(subject));
  await topic.sockets.revoke(told);
  if (!topic.isCurrent) return;
  // One that has been revoked again meanwhile is still to be told.
  for (const each of topic.access.revocations) if (!told.includes(each)) named.delete(each.subject);
  const left = pendingOf(topic).filter((subject) => !named.has(subject));
  topic.state.set(PENDING, left.length > 0 ? left : undefined);
}

export const revokeOnTopic: Operation<Revocation, RevocationInfo> = {
  name: "revocations.add",
  right: "admin",
  effect: "manage",
  idempotent: true,
  routes: ["POST /revocations"],
  serve: async ({ topic, request }) => Response.json(await revokeOn(topic, await readObject(request))),
  partitions: { coordinate: onAllPartitions() },
  async run(topic, revocation) {
    const { subject } = revocation;
    const list = withRevocation(topic.access.revocations, revocation);
    topic.transaction(() => {
      topic.access.replace(list);
      if (topic.sockets.relays === 0) return;
      topic.state.set(PENDING, [...new Set([...pendingOf(topic), subject])]);
      topic.timers.set("revocations", Date.now() + RELAY_RETRY_MS);
    });
    await closeSockets(topic, [subject]);
    return infoOf(list.at(-1) as Revocation);
  },
};

export async function revokeOn(topic: TopicRef, given: Given): Promise<RevocationInfo> {
  const revocation = parseRevocation(given);
  const info = await topic.call(revokeOnTopic, revocation);
  await untilTokensAreLater(revocation);
  return info;
}

export const listOnTopic: Operation<object, { revocations: RevocationInfo[] }> = {
  name: "revocations.list",
  right: "admin",
  effect: "inspect",
  idempotent: true,
  routes: ["GET /revocations"],
  parse: noInput,
  partitions: OWN_OBJECT_ONLY,
  run: (topic) => ({ revocations: topic.access.revocations.map(infoOf) }),
};

export const deleteOnTopic: Operation<{ subject: string }, void> = {
  name: "revocations.delete",
  right: "admin",
  effect: "manage",
  idempotent: true,
  routes: ["DELETE /revocations"],
  parse: parseSubject,
  partitions: { coordinate: onAllPartitions() },
  async run(topic, { subject }) {
    topic.transaction(() => topic.access.replace(without(topic.access.revocations, subject)));
    await topic.lifetime.tidy();
  },
};

export function revocationHooks(topic: Scope): FeatureHooks {
  return {
    timers: { revocations: () => closeSockets(topic, pendingOf(topic)) },
    lasting: () => ({ ...topic.access.lasting, ...lastingGlobalList(topic), [PENDING]: topic.state.get(PENDING) }),
    restore(backedUp) {
      // Those since the backup stay, or a restore would let their subjects back in.
      const since = topic.access.revocations;
      topic.access.replace(topic.access.in(backedUp));
      topic.access.add(since);
      if (topic.access.revocations.length === 0) return;
      topic.state.set(
        PENDING,
        topic.access.revocations.map(({ subject }) => subject),
      );
      topic.timers.set("revocations", Date.now());
    },
    deleted() {
      if (pendingOf(topic).length > 0) topic.timers.set("revocations", Date.now());
    },
  };
}
