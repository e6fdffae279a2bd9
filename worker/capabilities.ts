import type { Right } from "../src/protocol/token.ts";
import type { Capability, Route } from "./capability.ts";
import { events } from "./events/index.ts";
import { files } from "./http/files.ts";
import { compaction } from "./log/compaction.ts";
import { retention } from "./log/retention.ts";
import { socket } from "./socket/index.ts";
import { stream } from "./stream/index.ts";
import { admin } from "./topic/admin.ts";

/** All that a Worker does. Parts are asked in this order. */
export const CAPABILITIES: Capability[] = [admin, events, stream, socket(frameRight), retention, compaction, files];

// The access table. A route or a frame is reachable only through it, and cannot enter it without a right.

export const ROUTES: Route[] = CAPABILITIES.flatMap((capability) => capability.routes ?? []);

export const FRAMES: ReadonlyMap<string, Right> = new Map(
  CAPABILITIES.flatMap(({ frames }) => Object.entries(frames ?? {})),
);

function frameRight(op: string): Right | undefined {
  return FRAMES.get(op);
}
