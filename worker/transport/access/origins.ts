import { type TidelogEnv, workerOptions } from "../../kernel/index.ts";
import { isOpenMode } from "./identify.ts";
import type { AccessOptions } from "./options.ts";

const LOOPBACK = /^https?:\/\/(([a-z0-9-]+\.)*localhost|127(\.\d{1,3}){3}|\[::1\])(:\d+)?$/;

/** `named` origins may also send cookies; `allowed` ones only a token. */
export type Trust = "named" | "allowed" | "refused";

/** An origin as people write it, in the form in which a browser sends it. */
function asSent(origin: string): string {
  return origin.trim().toLowerCase().replace(/\/$/, "");
}

/** How far the page behind a request is trusted. A request from outside a browser has no origin and is `named`. */
export function trustOf({ headers, url }: Request, env: TidelogEnv): Trust {
  const own = new URL(url).origin;
  // A browser sends no Origin with a read from the same origin, which after DNS rebinding is not a loopback one.
  const origin = headers.get("origin") ?? (headers.get("user-agent")?.startsWith("Mozilla/") ? own : undefined);
  const listed = (
    workerOptions<AccessOptions>().origins ?? (env.TIDELOG_ORIGINS || undefined)?.toString().split(",")
  )?.map(asSent);
  if (origin === undefined || listed?.includes(origin)) return "named";
  if (isOpenMode(env)) return LOOPBACK.test(origin) ? "allowed" : "refused";
  if (origin === own) return "named";
  return !listed || listed.includes("*") ? "allowed" : "refused";
}
