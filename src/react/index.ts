"use client";

export { useConnectionState, usePending } from "./client.ts";
export { type UseEventsOptions, useEvents, useListener, useSubscription } from "./events.ts";
export type { HookStatus } from "./follow.ts";
export { type PresenceView, usePresence } from "./presence.ts";
export { type ProjectionView, useProjection } from "./projection.ts";
