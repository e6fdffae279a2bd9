import { once } from "node:events";
import { createServer } from "node:http";
import { build } from "esbuild";

/** The client options of tests: quick to reconnect, and patient with a machine under load. */
export const QUICK = { reconnect: { delay: 20, maxDelay: 200 } };

const PRELUDE = `
  export * from "./src/index.ts";
  import * as idb from "idb";
  globalThis.idb = idb;
  globalThis.QUICK = ${JSON.stringify(QUICK)};
  globalThis.until = async (check, timeout = 30000) => {
    for (const end = Date.now() + timeout; Date.now() < end; await new Promise((wake) => setTimeout(wake, 10))) {
      const result = await check();
      if (result) return result;
    }
    throw new Error("Still not so: " + check);
  };
`;

/**
 * Serves a blank page at every path of a new origin, so with an empty IndexedDB. Its globals are `Tidelog`, built from
 * the source as it is now, `idb`, `QUICK`, and `until(check)`, which waits for a condition. `extra` is more source for
 * the bundle, with paths from the repository's root; what it exports is on `Tidelog` too.
 */
export async function startSite(extra = "") {
  const { outputFiles } = await build({
    stdin: { contents: PRELUDE + extra, resolveDir: `${import.meta.dirname}/../..`, loader: "ts" },
    bundle: true,
    // The package says that it has no side effects, which would drop a module that `extra` only imports.
    ignoreAnnotations: true,
    target: "es2022",
    globalName: "Tidelog",
    write: false,
  });
  const server = createServer((request, response) => {
    const isScript = request.url === "/bundle.js";
    response.setHeader("content-type", `${isScript ? "text/javascript" : "text/html"}; charset=utf-8`);
    if (isScript) response.setHeader("cache-control", "max-age=3600");
    response.end(
      isScript
        ? outputFiles[0].text
        : '<!doctype html><title>Test</title><link rel="icon" href="data:,"><script src="/bundle.js"></script>',
    );
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const url = `http://127.0.0.1:${server.address().port}`;

  async function close() {
    server.close();
    server.closeAllConnections();
  }

  return {
    url,
    /**
     * A tab on the site, in a browser context of Playwright or Puppeteer. Tabs of one context share storage and locks.
     * `tab.errors` collects what the page throws and does not catch.
     */
    async open(context, path = "/") {
      const tab = await context.newPage();
      tab.errors = [];
      tab.on("pageerror", (error) => tab.errors.push(error));
      await tab.goto(url + path);
      return tab;
    },
    close,
    [Symbol.asyncDispose]: close,
  };
}
