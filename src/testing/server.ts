import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { extname, join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Miniflare } from "miniflare";
import { type Client, connect } from "../client/client.ts";
import type { ConnectOptions } from "../client/options.ts";
import { TidelogError } from "../protocol/errors.ts";
import { signToken, type TokenOptions } from "../protocol/token.ts";

export interface ServerOptions {
  /** The path of a Worker module of your own. The default is the Worker that Tidelog ships. */
  worker?: string;
  /** Variables and secrets. The default is `{ TIDELOG_AUTH: "open" }`. */
  vars?: Record<string, string>;
  /** The default is any free port. */
  port?: number;
  /** Where topics are kept. The default is a temporary folder, which `close` removes. */
  dataDir?: string;
  /** Further Miniflare options, in the form that `convertV4MiniflareOptions` takes, such as `workflows`. */
  miniflare?: Record<string, unknown>;
}

/** A real local server: workerd, with topics on disk, on loopback. */
export interface TestServer extends AsyncDisposable {
  readonly url: string;
  /** The running Miniflare, for its bindings. A restart replaces it. */
  readonly miniflare: Miniflare;
  /** A client of this server, which `close` closes too. */
  connect(options?: Partial<ConnectOptions>): Client;
  /** A token that is signed with `vars.TIDELOG_SECRET`. */
  token(options: Omit<TokenOptions, "secret">): Promise<string>;
  /** Ends the server as a crash would, with SIGKILL. */
  kill(): Promise<void>;
  /** Kills it if it is running, and starts it on the same port and data. */
  restart(): Promise<void>;
  /** Drops an object from memory, if it is there, as hibernation does: its sockets stay open. */
  evict(topic: string, className?: string): Promise<void>;
  /** Runs a query in a topic's database. The tables are not part of the API. */
  sql<Row = Record<string, unknown>>(
    topic: string,
    query: string,
    ...values: (string | number | null)[]
  ): Promise<Row[]>;
  close(): Promise<void>;
}

const WORKER_NAME = "tidelog";
const COMPATIBILITY_DATE = "2026-12-01";
const BINDINGS = {
  TIDELOG_TOPICS: "TidelogTopic",
  TIDELOG_RELAYS: "TidelogRelay",
  TIDELOG_DIRECTORY: "TidelogDirectory",
};

function missingPackage(cause: unknown): never {
  if ((cause as NodeJS.ErrnoException).code !== "ERR_MODULE_NOT_FOUND") throw cause;
  throw new TidelogError("not_enabled", "startServer needs two packages: npm install --save-dev miniflare esbuild", {
    cause,
  });
}

async function bundle(entry: string): Promise<{ script: string; exports: string[] }> {
  const { build } = await import("esbuild").catch(missingPackage);
  const { outputFiles, metafile } = await build({
    entryPoints: [entry],
    bundle: true,
    format: "esm",
    target: "es2024",
    conditions: ["workerd", "worker", "browser"],
    external: ["cloudflare:*", "node:*"],
    write: false,
    metafile: true,
  });
  return {
    script: outputFiles[0]?.text ?? "",
    exports: Object.values(metafile.outputs).flatMap((output) => output.exports),
  };
}

/** Starts a server for tests. It needs the packages `miniflare` and `esbuild`, which come with wrangler. */
export async function startServer(options: ServerOptions = {}): Promise<TestServer> {
  const { Miniflare, convertV4MiniflareOptions } = await import("miniflare").catch(missingPackage);
  const shipped = fileURLToPath(new URL(`../../worker/index${extname(import.meta.url)}`, import.meta.url));
  const { script, exports } = await bundle(options.worker ?? shipped);
  const dataDir = options.dataDir ?? (await mkdtemp(join(tmpdir(), "tidelog-")));
  const bound = Object.entries(BINDINGS).filter(([, className]) => exports.includes(className));
  const create = (port: number): Miniflare =>
    new Miniflare(
      convertV4MiniflareOptions({
        name: WORKER_NAME,
        modules: true,
        script,
        compatibilityDate: COMPATIBILITY_DATE,
        host: "127.0.0.1",
        port,
        cf: false,
        unsafeInspectDurableObjects: true,
        resourcePersistencePath: dataDir,
        bindings: options.vars ?? { TIDELOG_AUTH: "open" },
        durableObjects: Object.fromEntries(bound.map(([name, className]) => [name, { className, useSQLite: true }])),
        ...options.miniflare,
      }),
    );

  let miniflare = create(options.port ?? 0);
  let killed: Promise<void> | undefined;
  const clients: Client[] = [];

  function kill(): Promise<void> {
    // Miniflare ends workerd with SIGKILL, so nothing is flushed or closed in good order.
    killed ??= miniflare.dispose();
    return killed;
  }

  async function close(): Promise<void> {
    await Promise.allSettled(clients.splice(0).map((client) => client.close()));
    await kill();
    if (!options.dataDir) await rm(dataDir, { recursive: true, force: true, maxRetries: 3 });
  }

  const { origin, port } = await miniflare.ready.catch(async (error: unknown) => {
    await close().catch(() => {});
    throw error;
  });

  return {
    url: origin,
    get miniflare() {
      return miniflare;
    },
    connect(given) {
      const client = connect({ url: origin, ...given });
      clients.push(client);
      return client;
    },
    async token(given) {
      const { TIDELOG_SECRET: secret, TIDELOG_ISSUER: issuer, TIDELOG_AUDIENCE: audience } = options.vars ?? {};
      if (secret) return signToken({ issuer, audience, ...given, secret });
      throw new TidelogError("not_enabled", "To sign tokens, start the server with vars: { TIDELOG_SECRET }");
    },
    kill,
    async restart() {
      await kill();
      miniflare = create(Number(port));
      killed = undefined;
      await miniflare.ready;
    },
    evict: (name, className = BINDINGS.TIDELOG_TOPICS) =>
      miniflare
        .unsafeEvictDurableObject(WORKER_NAME, className, { name, webSockets: "hibernate" })
        .catch((error: Error) => {
          // It has hibernated by itself, or was never woken.
          if (!error.message.includes("not currently running")) throw error;
        }),
    async sql<Row>(name: string, query: string, ...values: (string | number | null)[]) {
      const storage = await miniflare.unsafeGetDurableObjectStorage(WORKER_NAME, BINDINGS.TIDELOG_TOPICS, { name });
      return (await storage.exec(query, ...values)) as Row[];
    },
    close,
    [Symbol.asyncDispose]: close,
  };
}
