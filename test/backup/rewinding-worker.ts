// Stands in for Cloudflare's point-in-time restore, for topics under `cloud/`. A bookmark is a time, and the object's
// next start drops the events and the revocations that came after it.

import { createWorker, TidelogTopic as Topic } from "../../worker/entry.ts";

export { TidelogRelay } from "../../worker/entry.ts";

const bookmarks = new Map();

export class TidelogTopic extends Topic {
  constructor(ctx, env) {
    super(ctx, env);
    const { id, storage } = ctx;
    if (!id.name.startsWith("cloud/")) return;
    storage.getBookmarkForTime = async (time) => `${time}`;
    storage.onNextSessionRestoreBookmark = async (bookmark) => void bookmarks.set(id.name, Number(bookmark));
    if (!bookmarks.has(id.name)) return;
    storage.sql.exec("DELETE FROM log WHERE time > ?", bookmarks.get(id.name));
    storage.sql.exec("DELETE FROM state WHERE key IN ('revocations', 'relays')");
    bookmarks.delete(id.name);
  }
}

export default createWorker();
