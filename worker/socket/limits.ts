import type { Rate } from "../../src/handlers/token-bucket.ts";

/** Frames that one object fans out, for pages and again for signals. Past it, events wait and share a frame. */
export const FAN_OUT_RATE: Rate = { limit: 1000, per: 200 };
/** What may wait so. Past it, pages go at once and signals are dropped. */
export const MAX_JOINED_CHARS = 524_288;
