import served from "#files";
import { TidelogError } from "../../../src/protocol/errors.ts";
import type { Feature } from "../../contract/index.ts";
import { workerOptions } from "../../kernel/index.ts";
import { isHeldBy, mounted, type Route } from "../../transport/index.ts";

export interface DemoOptions {
  /** Serves the demo page at `/`, or at `basePath`. */
  demo?: boolean;
}

const PAGE_POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
/** The console holds an admin's token and shows what anyone published, so there no string may become markup at all. */
const CONSOLE_POLICY = `${PAGE_POLICY}; require-trusted-types-for 'script'; trusted-types 'none'`;

function serve(request: Request, name: string): Response {
  const file = name.startsWith("/demo/") && !workerOptions<DemoOptions>().demo ? undefined : served[name];
  if (!file) throw new TidelogError("not_found", "Nothing is served here");
  const body = file.type === "text/html" ? file.body.replace(/(?<= (href|src)=")\//g, mounted("/")) : file.body;
  const isHeld = isHeldBy(request, file.etag);
  return new Response(isHeld ? null : body, {
    status: isHeld ? 304 : 200,
    headers: {
      etag: file.etag,
      "content-type": `${file.type}; charset=utf-8`,
      "content-security-policy": name.startsWith("/console/") ? CONSOLE_POLICY : PAGE_POLICY,
      // Pages on any origin may load the client, by script tag or as a module.
      "cross-origin-resource-policy": "cross-origin",
      "access-control-allow-origin": "*",
      "cache-control": "no-cache",
    },
  });
}

function fileRoute(path: string, name?: string): Route {
  return {
    method: "GET",
    path,
    right: "none",
    handle: ({ request, url }) => serve(request, name ?? url.pathname.slice(mounted("").length)),
  };
}

export const files: Feature = {
  routes: [
    fileRoute("/", "/demo/index.html"),
    fileRoute("/demo/:file"),
    fileRoute("/console", "/console/index.html"),
    fileRoute("/console/", "/console/index.html"),
    fileRoute("/console/:file"),
    fileRoute("/tidelog.js"),
    fileRoute("/tidelog.global.js"),
  ],
};
