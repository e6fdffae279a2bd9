import type { CloudEvent } from "../../protocol/envelope.ts";
import { topicPath } from "../../protocol/names.ts";
import type { Offset } from "../../protocol/offset.ts";
import type { TopicContext } from "../context.ts";
import { request } from "../link/http.ts";
import type { Store } from "../store/store.ts";
import { dropStaleCopies } from "./cache.ts";

/** A parked event, as it is stored. */
type Parked = { event: CloudEvent; place: Offset };

/**
 * Drops from a store the topic's caches, if they are from before `lastErasure`, and those of its parked events that are
 * erased. The server is asked which, because their erasure may be recorded anywhere in the log.
 */
export async function forgetErased({ session, name }: TopicContext, store: Store, lastErasure: Offset): Promise<void> {
  let keys: string[] = [];
  const letters = await store.transact("readwrite", async (transaction) => {
    await dropStaleCopies(transaction, session.key("cache", name), lastErasure);
    keys = await transaction.keys(session.key("dead", name));
    return Promise.all(keys.map(transaction.get)) as Promise<Parked[]>;
  });
  if (!keys.length) return;
  const { erased } = await request<{ erased: boolean[] }>(session, `${topicPath(name)}/erased`, {
    method: "POST",
    body: JSON.stringify({
      events: letters.map((letter) => ({
        offset: letter.place,
        key: letter.event.partitionkey,
        authid: letter.event.authid,
        eventId: letter.event.id,
      })),
    }),
  });
  await store.transact("readwrite", (transaction) => keys.map((key, at) => erased[at] && transaction.delete(key)));
}
