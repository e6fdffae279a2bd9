import { type BackupInfo, type BackupManifest, eventsIn, type StoredBackup } from "../../../src/protocol/backup.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { TidelogEnv } from "../../kernel/index.ts";

// In the bucket, a backup is `backups/<topic>/<id>`, which lists its pages. A page is `pages/<topic>/<its SHA-256>`, so
// one that has not changed is stored once, for all the backups that have it.

const MANIFESTS = "backups/";

export function bucketOf({ TIDELOG_BACKUPS: bucket }: TidelogEnv): R2Bucket {
  if (bucket) return bucket;
  throw new TidelogError("not_enabled", "Bind an R2 bucket as TIDELOG_BACKUPS in the Worker's configuration");
}

async function digestOf(bytes: Uint8Array): Promise<string> {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
  return Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** One page of the topics that have backups in the bucket, whether they still exist or not. */
export async function topicsInBucket(
  env: TidelogEnv,
  prefix: string,
  cursor: string | undefined,
): Promise<{ topics: string[]; next?: string }> {
  const found = await bucketOf(env).list({ prefix: MANIFESTS + encodeURIComponent(prefix), delimiter: "/", cursor });
  const topics = found.delimitedPrefixes.map((folder) => decodeURIComponent(folder.slice(MANIFESTS.length, -1)));
  return { topics, next: found.truncated ? found.cursor : undefined };
}

/** One topic's backups in R2. */
export class BackupBucket {
  readonly #bucket: R2Bucket;
  readonly #topic: string;
  readonly #manifests: string;
  readonly #pages: string;

  constructor({ env, name }: { env: TidelogEnv; name: string }) {
    this.#bucket = bucketOf(env);
    this.#topic = name;
    this.#manifests = `${MANIFESTS}${encodeURIComponent(name)}/`;
    this.#pages = `pages/${encodeURIComponent(name)}/`;
  }

  /** Oldest first. */
  async list(): Promise<StoredBackup[]> {
    const all: StoredBackup[] = [];
    for await (const objects of this.#objectsUnder(this.#manifests)) {
      for (const { key, customMetadata: { takenAt = "", events = "" } = {} } of objects) {
        all.push({ id: key.slice(this.#manifests.length), takenAt, events: Number(events) });
      }
    }
    return all.sort((a, b) => Date.parse(a.takenAt) - Date.parse(b.takenAt));
  }

  /** Stores a page unless it is there, and gives its name. */
  async addPage(text: string): Promise<string> {
    const bytes = new TextEncoder().encode(text);
    const sha256 = await digestOf(bytes);
    if (!(await this.#bucket.head(this.#pages + sha256)))
      await this.#bucket.put(this.#pages + sha256, bytes, { sha256 });
    return sha256;
  }

  /** With this the backup exists, so its pages must all be there. */
  async addManifest(backup: BackupInfo, pages: string[]): Promise<void> {
    const bytes = new TextEncoder().encode(JSON.stringify({ backup, pages } satisfies BackupManifest));
    const customMetadata = { takenAt: backup.takenAt, events: `${eventsIn(backup)}`, sha256: await digestOf(bytes) };
    await this.#bucket.put(this.#manifests + backup.id, bytes, { customMetadata });
  }

  async manifest(id: string): Promise<BackupManifest> {
    return JSON.parse(await this.#read(this.#manifests + id, `backup ${quote(id)}`));
  }

  page(sha256: string): Promise<string> {
    return this.#read(this.#pages + sha256, `page ${quote(sha256)}`, sha256);
  }

  /** Deletes these backups, and then every page that no other has. No backup may be being stored. */
  async remove(going: StoredBackup[]): Promise<void> {
    for (const { id } of going) await this.#bucket.delete(this.#manifests + id);
    const used = new Set<string>();
    for (const { id } of await this.list()) for (const page of (await this.manifest(id)).pages) used.add(page);
    for await (const objects of this.#objectsUnder(this.#pages)) {
      const unused = objects.map(({ key }) => key).filter((key) => !used.has(key.slice(this.#pages.length)));
      if (unused.length > 0) await this.#bucket.delete(unused);
    }
  }

  async #read(key: string, what: string, sha256?: string): Promise<string> {
    const object = await this.#bucket.get(key);
    if (!object) throw new TidelogError("not_found", `R2 has no ${what} of ${quote(this.#topic)}`);
    const bytes = await object.bytes();
    if ((await digestOf(bytes)) === (sha256 ?? object.customMetadata?.sha256)) return new TextDecoder().decode(bytes);
    throw new TidelogError("conflict", `In R2, the ${what} of ${quote(this.#topic)} has been altered or damaged`);
  }

  async *#objectsUnder(prefix: string): AsyncGenerator<R2Object[]> {
    for (let cursor: string | undefined, isDone = false; !isDone; ) {
      const found: R2Objects = await this.#bucket.list({
        prefix,
        cursor,
        include: ["customMetadata"],
      } as R2ListOptions);
      yield found.objects;
      [cursor, isDone] = found.truncated ? [found.cursor, false] : [undefined, true];
    }
  }
}
