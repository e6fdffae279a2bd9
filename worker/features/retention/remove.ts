import type { Entry, Row, Topic } from "../../kernel/index.ts";

/** Takes the messages that `goes` picks out of a row, and tells the features. Call it in a transaction. */
export function removeFrom(topic: Topic, row: Row, goes: (entry: Entry) => boolean): void {
  const going = row.entries.filter(goes);
  if (going.length === 0) return;
  for (const removing of topic.hooks.removing) removing(going);
  topic.log.shrink(row, row.with(row.entries.filter((entry) => !goes(entry))));
}
