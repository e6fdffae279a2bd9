import type { BackupManifest, StoredBackup } from "../../../src/protocol/backup.ts";
import { type Feature, noInput, type Operation, OWN_OBJECT_ONLY } from "../../contract/index.ts";
import { invalid, refuseUnknown, timestamp } from "../../kernel/index.ts";
import { jsonText } from "../../transport/index.ts";
import type { Placed } from "../placement.ts";
import { BackupBucket, topicsInBucket } from "./bucket.ts";
import { parseId } from "./parse.ts";
import { OF_WHOLE } from "./parts.ts";
import { STORING_TABLES, Storing } from "./storing.ts";

// The routes to the backups in R2. The topic need not exist.

const OF_SHELF = { ...OF_WHOLE, partitions: OWN_OBJECT_ONLY } as const;

export const storeBackup: Operation<{ keep: number }, void, Placed> = {
  ...OF_SHELF,
  name: "stored.start",
  right: "internal",
  run: (topic, { keep }) => topic.use(Storing).start(keep),
};

const list: Operation<object, { backups: StoredBackup[]; running: boolean }, Placed> = {
  ...OF_SHELF,
  name: "stored.list",
  routes: ["GET /stored-backups"],
  parse: noInput,
  run: async (topic) => ({ running: topic.use(Storing).isRunning, backups: await new BackupBucket(topic).list() }),
};

const manifest: Operation<{ id: string }, BackupManifest, Placed> = {
  ...OF_SHELF,
  name: "stored.manifest",
  routes: ["GET /stored-backups/:id"],
  parse: parseId,
  run: (topic, { id }) => new BackupBucket(topic).manifest(id),
};

const page: Operation<{ sha256: string }, string, Placed> = {
  ...OF_SHELF,
  name: "stored.page",
  routes: ["GET /stored-pages/:sha256"],
  parse({ sha256 }) {
    if (typeof sha256 === "string" && /^[0-9a-f]{64}$/.test(sha256)) return { sha256 };
    throw invalid("A page's name", "one that a stored backup lists", sha256);
  },
  respond: (text) => jsonText(text),
  run: (topic, { sha256 }) => new BackupBucket(topic).page(sha256),
};

const remove: Operation<{ before?: number }, { deleted: number }, Placed> = {
  ...OF_SHELF,
  name: "stored.delete",
  routes: ["DELETE /stored-backups"],
  parse(given) {
    refuseUnknown(given, ["before"]);
    return { before: timestamp(given.before, "before") };
  },
  run: async (topic, { before = Infinity }) => ({ deleted: await topic.use(Storing).deleteBefore(before) }),
};

/** Backups that the Worker itself stores in R2. */
export const storedBackups: Feature<Placed> = {
  operations: [storeBackup, list, manifest, page, remove],
  tables: [STORING_TABLES],
  hooks: (topic) => topic.use(Storing).hooks,
  routes: [
    {
      method: "GET",
      path: "/v1/stored-backups",
      right: "admin of all",
      async handle({ env, url: { searchParams } }) {
        refuseUnknown(searchParams, ["prefix", "after"]);
        const { prefix = "", after } = Object.fromEntries(searchParams);
        return Response.json(await topicsInBucket(env, prefix, after));
      },
    },
  ],
};
