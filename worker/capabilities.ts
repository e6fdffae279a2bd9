import type { Right } from "../src/protocol/token.ts";
import type { Capability, Route } from "./capability.ts";
import { directory } from "./directory/index.ts";
import { events } from "./events/index.ts";
import { groups } from "./groups/index.ts";
import { files } from "./http/files.ts";
import { keys } from "./keys/index.ts";
import { live } from "./live/index.ts";
import { compaction } from "./log/compaction.ts";
import { retention } from "./log/retention.ts";
import { partitions } from "./partitions/index.ts";
import { relays } from "./relay/index.ts";
import { sagas } from "./sagas/index.ts";
import { schedule } from "./schedule/index.ts";
import { schemas } from "./schemas/index.ts";
import { search } from "./search/index.ts";
import { socket } from "./socket/index.ts";
import { stream } from "./stream/index.ts";
import { admin } from "./topic/admin.ts";

/** All that a Worker does. Parts are asked in this order. */
export const CAPABILITIES: Capability[] = [
  admin,
  events,
  stream,
  socket(frameRight),
  relays,
  partitions,
  schemas,
  keys,
  retention,
  compaction,
  groups,
  schedule,
  search,
  sagas,
  live,
  directory,
  files,
];

// The access table. A route or a frame is reachable only through it, and cannot enter it without a right.

export const ROUTES: Route[] = CAPABILITIES.flatMap((capability) => capability.routes ?? []);

export const FRAMES: ReadonlyMap<string, Right> = new Map(
  CAPABILITIES.flatMap(({ frames }) => Object.entries(frames ?? {})),
);

function frameRight(op: string): Right | undefined {
  return FRAMES.get(op);
}
