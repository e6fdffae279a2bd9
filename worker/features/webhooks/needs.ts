// A webhook is a declared consumer, so its order, retries and dead letters are those of a group.

export type { Declared, Forwarding } from "../groups/index.ts";
