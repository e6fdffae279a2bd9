// Global revocations. One object stores the list, and each isolate has a copy of it.

import { TidelogError } from "../../../src/protocol/errors.ts";
import { randomId } from "../../../src/protocol/names.ts";
import type { RevocationInfo } from "../../../src/protocol/revocation.ts";
import { type Operation, OWN_OBJECT_ONLY, type Scope } from "../../contract/index.ts";
import {
  type FetchRevocations,
  type Given,
  GlobalRevocations,
  isUnknownCall,
  type Revocation,
} from "../../kernel/index.ts";
import { noContent, type Route, type RouteRequest, readObject, type TopicRef } from "../../transport/index.ts";
import { infoOf, parseRevocation, parseSubject, untilTokensAreLater, without, withRevocation } from "./list.ts";

/** An object of the topics' class, so it needs no binding of its own. No topic's name has a star. */
const LIST_OBJECT = "*revocations";
const STATE_KEY = "revocations.global";

type Stored = { version: string; revocations: Revocation[] };
type ReachObject = (name: string) => TopicRef;

const EMPTY: Stored = { version: "", revocations: [] };
const INTERNAL = { right: "internal", idempotent: true, partitions: OWN_OBJECT_ONLY } as const;

const storedIn = (object: Scope): Stored => object.state.get<Stored>(STATE_KEY) ?? EMPTY;

function store(object: Scope, revocations: Revocation[]): void {
  object.state.set<Stored>(STATE_KEY, { version: randomId(), revocations });
}

const read: Operation<{ version?: string }, Awaited<ReturnType<FetchRevocations>>> = {
  ...INTERNAL,
  name: "revocations.global.read",
  effect: "inspect",
  run: (object, { version }) => (version === storedIn(object).version ? { version } : storedIn(object)),
};

const add: Operation<Revocation, RevocationInfo> = {
  ...INTERNAL,
  name: "revocations.global.add",
  effect: "manage",
  run(object, revocation) {
    const list = withRevocation(storedIn(object).revocations, revocation);
    store(object, list);
    return infoOf(list.at(-1) as Revocation);
  },
};

const remove: Operation<{ subject: string }, void> = {
  ...INTERNAL,
  name: "revocations.global.delete",
  effect: "manage",
  run: (object, { subject }) => store(object, without(storedIn(object).revocations, subject)),
};

export const GLOBAL_OPERATIONS = [read, add, remove];

/** Its object is no topic, and would otherwise count as one that has nothing to keep. */
export const lastingGlobalList = ({ state }: Scope): Record<string, unknown> => ({ [STATE_KEY]: state.get(STATE_KEY) });

/** For one object, or for one request to the Worker. */
export function openGlobalRevocations(reach: ReachObject): GlobalRevocations {
  return new GlobalRevocations((version) =>
    reach(LIST_OBJECT)
      .call(read, { version })
      // An object of the first release has none to add to those that are known.
      .catch((error) => (isUnknownCall(error) ? { version } : Promise.reject(error))),
  );
}

/** This isolate has no need to wait for its next copy. If this fails, it gets one as any other does. */
function renewCopy(reach: ReachObject): Promise<void> {
  return openGlobalRevocations(reach)
    .renew()
    .catch(() => {});
}

export async function revokeGlobally(reach: ReachObject, given: Given): Promise<RevocationInfo> {
  const revocation = parseRevocation(given);
  if (revocation.dropScheduled) {
    throw new TidelogError("invalid_argument", "dropScheduled needs a topic: a global revocation wakes none");
  }
  const info = await reach(LIST_OBJECT).call(add, revocation);
  await renewCopy(reach);
  await untilTokensAreLater(revocation);
  return info;
}

const route = (method: Route["method"], handle: (request: RouteRequest) => Promise<Response>): Route => ({
  method,
  path: "/v1/revocations",
  right: "admin of all",
  handle,
});

export const GLOBAL_ROUTES: Route[] = [
  route("POST", async ({ reach, request }) => Response.json(await revokeGlobally(reach, await readObject(request)))),
  route("GET", async ({ reach }) => {
    const { revocations = [] } = await reach(LIST_OBJECT).call(read, {});
    return Response.json({ revocations: revocations.map(infoOf) });
  }),
  route("DELETE", async ({ reach, url }) => {
    await reach(LIST_OBJECT).call(remove, parseSubject(Object.fromEntries(url.searchParams)));
    await renewCopy(reach);
    return noContent();
  }),
];
