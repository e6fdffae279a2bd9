import { checkName, checkTopicName } from "../../protocol/names.ts";
import { checkOffset, type Offset, START } from "../../protocol/offset.ts";
import type { Session } from "../session.ts";
import { type Progress, startAt } from "./checkpoint.ts";

export interface StoredOffset {
  topic: string;
  name: string;
  offset: Offset;
}

/** The offsets of named subscriptions. A change applies when the subscription next starts; one that runs cannot undo it. */
export interface Offsets {
  list(): Promise<StoredOffset[]>;
  /** Has the subscription start again after `to`, by default at the earliest event that is kept. */
  reset(topic: string, name: string, to?: "start" | Offset): Promise<void>;
  /** Forgets the offset, so that `from` applies again. */
  delete(topic: string, name: string): Promise<void>;
}

export function offsetKey(session: Session, topic: string, name: string): string {
  return session.key("offset", checkTopicName(topic), checkName(name, "A subscription's name"));
}

export function storedOffsets(session: Session): Offsets {
  return {
    list: () =>
      session.store.transact("readonly", async (transaction) => {
        const found: StoredOffset[] = [];
        for (const key of await transaction.keys(session.key("offset"))) {
          const [topic, name] = key.split("\0").slice(-3) as [string, string];
          const progress = await transaction.get<Progress | null>(key);
          if (progress) found.push({ topic, name, offset: progress.offset || START });
        }
        return found;
      }),
    reset: (topic, name, to = "start") =>
      session.store.transact("readwrite", (transaction) =>
        transaction.put(offsetKey(session, topic, name), startAt(to === "start" ? "" : checkOffset(to))),
      ),
    // A running subscription stores a missing offset again, as the site's data has been wiped. `null` keeps it from that.
    delete: (topic, name) =>
      session.store.transact("readwrite", (transaction) => transaction.put(offsetKey(session, topic, name), null)),
  };
}
