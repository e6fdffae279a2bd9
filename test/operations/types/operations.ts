import { noInput, type Operation, OWN_OBJECT_ONLY } from "../../../worker/contract/index.ts";
import { read } from "../../../worker/features/events/index.ts";
import type { TopicRef } from "../../../worker/transport/index.ts";

declare const topic: TopicRef;

const next: string = (await topic.call(read, { limit: 1 })).next;
// @ts-expect-error A call names an entry, not a string.
await topic.call("read", {});
// @ts-expect-error The input has the wrong type.
await topic.call(read, { limit: "1" });
// @ts-expect-error The input has no such member.
await topic.call(read, { limt: 1 });
// @ts-expect-error The result has no such member.
(await topic.call(read, {})).events;

const entry = { name: "n", effect: "inspect", run: () => 1 } as const;
const partitions = OWN_OBJECT_ONLY;

const whole: Operation<object, number> = { ...entry, right: "admin", partitions, parse: noInput, frame: true };
// @ts-expect-error It has no rule for partitions.
const unspread: Operation<object, number> = { ...entry, right: "admin", parse: noInput };
// @ts-expect-error It has no right.
const open: Operation<object, number> = { ...entry, partitions, parse: noInput };
// @ts-expect-error A client's input is not parsed.
const unparsed: Operation<object, number> = { ...entry, right: "admin", partitions, frame: true };

export { next, open, unparsed, unspread, whole };
