import type { Feature } from "../../contract/index.ts";
import { append, rehearse } from "./append.ts";
import { count } from "./count.ts";
import { publishFrame } from "./publish-frame.ts";
import { read } from "./read.ts";
import { readAt, readBack } from "./read-back.ts";

export { publishOne } from "./append.ts";
export { eventsOf, read } from "./read.ts";

/** Publishing and reading events. */
export const events: Feature = { operations: [append, rehearse, publishFrame, read, readBack, readAt, count] };
