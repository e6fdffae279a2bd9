// The SQLite files of a local server's objects, copied out and in while it is down.
import { globSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { gunzipSync, gzipSync } from "node:zlib";
import { startServer } from "../../../src/testing/server.ts";
import { workflows } from "../../sagas/workflow.ts";

const TOPICS = ["jobs/all", "board", "latest", "text", "split", "split*0", "split*1"];
const OBJECTS = [...TOPICS.map((name) => ["TIDELOG_TOPICS", name]), ["TIDELOG_DIRECTORY", "directory"]];
const fixtureName = (name) => `${name.replace(/\W/g, "-")}.sqlite.gz`;

export async function storedServer() {
  const dataDir = await mkdtemp(join(tmpdir(), "tidelog-stored-"));
  const server = await startServer({ worker: `${import.meta.dirname}/worker.ts`, miniflare: { workflows }, dataDir });

  /** Wakes each object, so that it has a file, and then kills the server. */
  async function files() {
    const env = await server.miniflare.getBindings();
    const ids = OBJECTS.map(([binding, name]) => `${env[binding].idFromName(name)}`);
    await Promise.all([...TOPICS.map((name) => server.sql(name, "SELECT 1")), fetch(`${server.url}/v1/topics`)]);
    await server.kill();
    const all = globSync(`${dataDir}/**/*.sqlite`);
    return OBJECTS.map(([, name], at) => [name, all.find((file) => basename(file).startsWith(ids[at]))]);
  }

  return {
    server,
    async save(folder) {
      for (const [name, file] of await files()) {
        using database = new DatabaseSync(file);
        database.exec("PRAGMA wal_checkpoint(TRUNCATE)");
        writeFileSync(join(folder, fixtureName(name)), gzipSync(readFileSync(file)));
      }
    },
    async load(folder) {
      for (const [name, file] of await files()) {
        for (const old of globSync(`${file}-*`)) rmSync(old);
        writeFileSync(file, gunzipSync(readFileSync(join(folder, fixtureName(name)))));
      }
      await server.restart();
    },
    async [Symbol.asyncDispose]() {
      await server.close();
      await rm(dataDir, { recursive: true, force: true, maxRetries: 3 });
    },
  };
}
