import type { Feature } from "./contract/index.ts";
import { admin } from "./features/admin/index.ts";
import { collections } from "./features/collections/index.ts";
import { erasure } from "./features/erasure/index.ts";
import { events } from "./features/events/index.ts";
import { files } from "./features/files/index.ts";
import { groups } from "./features/groups/index.ts";
import { keys } from "./features/keys/index.ts";
import { live, presenceHooks } from "./features/live/index.ts";
import { pipes } from "./features/pipes/index.ts";
import { projection } from "./features/projection/index.ts";
import { retention } from "./features/retention/index.ts";
import { revocation } from "./features/revocation/index.ts";
import { rules } from "./features/rules/index.ts";
import { sagas } from "./features/sagas/index.ts";
import { schedule } from "./features/schedule/index.ts";
import { schemas } from "./features/schemas/index.ts";
import { search } from "./features/search/index.ts";
import { streams } from "./features/stream/index.ts";
import type { Check, TableSet } from "./kernel/index.ts";
import { backupRounds, backups, storedBackups } from "./scale/backups/index.ts";
import { directory } from "./scale/directory/index.ts";
import { partitioning } from "./scale/partitions/index.ts";
import { liveTail } from "./scale/relays/index.ts";
import type { Relayed } from "./scale/relays/relays.ts";
import { residence } from "./scale/residence.ts";
import { type Endpoint, type Frames, type Route, routesOf, socketRoutes, type Unknown } from "./transport/index.ts";

/** All that a Worker does. Hooks are called in this order. */
export const FEATURES: Feature<Relayed>[] = [
  admin,
  events,
  streams,
  liveTail,
  partitioning,
  residence,
  rules,
  schemas,
  keys,
  collections,
  projection,
  retention,
  erasure,
  pipes,
  groups,
  schedule,
  search,
  sagas,
  live,
  presenceHooks,
  revocation,
  backups,
  storedBackups,
  backupRounds,
  directory,
  files,
];

// The tables that follow from the list.

const operations = FEATURES.flatMap((feature) => feature.operations ?? []);

export const OPERATIONS: ReadonlyMap<string, Endpoint<Unknown, Unknown>> = new Map(
  operations.map((each) => [each.name, each]),
);
export const FRAMES: Frames = new Map([...OPERATIONS].filter(([, { frame }]) => frame));
export const TABLES: TableSet[] = FEATURES.flatMap(({ tables }) => tables ?? []);
export const SETTINGS: Record<string, Check> = Object.assign({}, ...FEATURES.map(({ settings }) => settings));
export const ROUTES: Route[] = [
  ...operations.flatMap(routesOf),
  ...socketRoutes(FRAMES),
  ...FEATURES.flatMap(({ routes }) => routes ?? []),
];
