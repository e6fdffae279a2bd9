import { readFile, writeFile } from "node:fs/promises";
import { type MinifyOptions, minify } from "terser";

/**
 * The modules that `connect` brings into a page, in the order in which a bundler is to put them. Gzip looks back only
 * 32 kB and codes a near repeat in fewer bits, so modules that are alike stand together. Any order is correct, since
 * imports have no cycles, and a module that is left out only costs a few bytes.
 */
const CONNECT_MODULES: readonly string[] = `
  events/keys events/event protocol/json protocol/errors protocol/offset protocol/names protocol/envelope
  handlers/options protocol/duration handlers/deadline protocol/base64 protocol/frames handlers/retry-policy
  protocol/draft client/store/store client/sign-in-mark handlers/sleep client/waiting handlers/with-retry events/pattern
  events/propagation events/registry protocol/channels handlers/and-then events/event-target client/store/indexed-db
  protocol/cursor client/store/failed-events client/store/watchdog client/subscription/cache client/log-event
  client/link/tokens client/clock client/link/socket client/link/http client/outbox/rows client/outgoing
  client/outbox/calls bus/walk client/outbox/sender client/subscription/delivery client/subject client/outbox/refusals
  client/store/memory client/link/sockets client/session handlers/middleware client/link/election
  client/link/shared-socket client/lifecycle client/link/link client/link/links client/subscription/feed
  client/subscription/checkpoint client/subscription/offsets client/subscription/forget-erased
  client/store/default-store client/subscription/backfill client/subscription/subscription client/topic
  client/outbox/outbox client/client
`
  .trim()
  .split(/\s+/);

/** Shorter statements, with the names and the lines kept for stack traces. Inlined functions would gzip worse. */
const SHORTER_STATEMENTS: MinifyOptions = {
  module: true,
  ecma: 2020,
  mangle: false,
  compress: { inline: false, reduce_funcs: false, hoist_props: false },
  format: { beautify: true, preserve_annotations: true },
};

/**
 * A class that is declared has its name as a variable inside it, for which esbuild spends the letter that every other
 * function's first parameter gets. Without that, methods and functions repeat each other. Its `name` stays the same.
 */
function withClassExpressions(code: string): string {
  return code.replace(/^(export )?class (\w+)/gm, "$1const $2 = class");
}

/** Rewrites the compiled modules below `folder` so that a page's bundle of `connect` gzips smaller. */
export async function compactModules(folder: string): Promise<void> {
  for (const name of CONNECT_MODULES) {
    const file = `${folder}/${name}.js`;
    const { code = "" } = await minify(withClassExpressions(await readFile(file, "utf8")), SHORTER_STATEMENTS);
    await writeFile(file, code);
  }
  const entry = `${folder}/index.js`;
  const order = CONNECT_MODULES.map((name) => `export {} from "./${name}.js";\n`).join("");
  await writeFile(entry, order + (await readFile(entry, "utf8")));
}
