import { matchPattern } from "../../../src/events/pattern.ts";
import { fromBase64 } from "../../../src/protocol/base64.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { TOKEN_SUBPROTOCOL } from "../../../src/protocol/frames.ts";
import { exceedsBytes, isRecord } from "../../../src/protocol/json.ts";
import { CLOCK_SKEW_MS, MAX_ATTRIBUTE_CHARS, MAX_RULE_CLAIMS_BYTES } from "../../../src/protocol/limits.ts";
import { RIGHTS } from "../../../src/protocol/token.ts";
import {
  ANYONE,
  type Caller,
  checkVariables,
  isSubject,
  type TidelogEnv,
  tokenExpired,
  workerOptions,
} from "../../kernel/index.ts";
import { type TokenClaims, verifiesTokens, verifyToken } from "./jwt.ts";
import type { AccessOptions, AccessRequest, Authorize } from "./options.ts";

/** Stands for the topic where a route is about all topics. No topic can have this name. */
export const ALL_TOPICS = "**";

export function isOpenMode(env: TidelogEnv): boolean {
  return env.TIDELOG_AUTH === "open";
}

export function subprotocolsOf(headers: Headers): string[] {
  return (headers.get("sec-websocket-protocol") ?? "").split(",").map((name) => name.trim());
}

export function tokenOf(headers: Headers): string | undefined {
  const offered = subprotocolsOf(headers).find((name) => name.startsWith(TOKEN_SUBPROTOCOL));
  if (!offered) return /^Bearer +(.+)$/i.exec(headers.get("authorization") ?? "")?.[1];
  try {
    const base64 = offered.slice(TOKEN_SUBPROTOCOL.length).replaceAll("-", "+").replaceAll("_", "/");
    return new TextDecoder().decode(fromBase64(base64));
  } catch (cause) {
    throw new TidelogError("unauthenticated", "The token in the subprotocol is not base64url", { cause });
  }
}

function match(pattern: string, topic: string): Record<string, string> | undefined {
  return topic === ALL_TOPICS && pattern !== ALL_TOPICS ? undefined : matchPattern(pattern, topic, "/");
}

/** Braces capture only in a hook's pattern. In a token they are text, or a user called "{x}" would be everyone. */
function plain(text: string): string {
  return text.replaceAll("{", "\\{");
}

/** The claims travel with each call and lie in a socket's attachment, so only a topic that has a rule gets them. */
function claimsFor(topic: string, given: Record<string, unknown> | undefined): Pick<Caller, "claims"> {
  const patterns = Object.keys(workerOptions<{ rules: object }>().rules ?? {});
  if (!given || !patterns.some((pattern) => match(pattern, topic))) return {};
  const { tidelog: _, ...claims } = given;
  if (!exceedsBytes(JSON.stringify(claims), MAX_RULE_CLAIMS_BYTES)) return { claims };
  const message = `A topic with a rule takes claims of ${MAX_RULE_CLAIMS_BYTES} bytes at most: issue a smaller token, or return fewer from authorize`;
  throw new TidelogError("too_large", message);
}

/**
 * It is never later than `now`, so that a revocation ends what is open even if the issuer's clock is ahead. An `iat`
 * far in the future, as one in milliseconds is, counts as none: its token could otherwise never be revoked.
 */
function issuedAtOf({ iat = Infinity }: TokenClaims, now: number): number | undefined {
  return iat * 1000 > now + CLOCK_SKEW_MS ? undefined : Math.max(0, Math.min(Math.round(iat * 1000), now));
}

function callerFromClaims(claims: TokenClaims, topic: string): Caller {
  const { sub, exp, tidelog } = claims;
  const rights = RIGHTS.filter((right) => {
    const globs = isRecord(tidelog) && tidelog[right];
    const grants = (glob: unknown): boolean => typeof glob === "string" && !!match(plain(glob), plain(topic));
    return Array.isArray(globs) && globs.some(grants);
  });
  return {
    subject: sub,
    rights,
    expiresAt: exp * 1000,
    issuedAt: issuedAtOf(claims, Date.now()),
    ...claimsFor(topic, claims),
  };
}

async function callerFromHook(hook: Authorize, request: Omit<AccessRequest, "claims">): Promise<Caller> {
  const { token, env, topic } = request;
  // A hook that is under way during a revocation may have read what held before it.
  const askedAt = Date.now();
  let claims: TokenClaims | undefined;
  let fault: unknown;
  try {
    if (token && verifiesTokens(env)) claims = await verifyToken(token, env);
  } catch (error) {
    // The hook may know tokens of another kind, so this counts only if it refuses too.
    fault = error;
  }
  const access = await hook({ ...request, claims });
  if (!access) {
    throw fault ?? new TidelogError(token ? "forbidden" : "unauthenticated", `Access to ${quote(topic)} was refused`);
  }
  const { subject, rights } = access;
  if (!isSubject(subject) || !Array.isArray(rights) || !rights.every((right) => RIGHTS.includes(right))) {
    throw new TypeError(
      `An authorize hook must return nothing, or { subject, rights } with a subject of 1 to ${MAX_ATTRIBUTE_CHARS} characters and rights among ${RIGHTS.join(", ")}`,
    );
  }
  const expiresAt = access.expiresAt === undefined ? claims && claims.exp * 1000 : +access.expiresAt;
  if (expiresAt !== undefined && !(expiresAt > Date.now())) throw tokenExpired();
  return {
    subject,
    rights: RIGHTS.filter((right) => rights.includes(right)),
    expiresAt: expiresAt === Infinity ? undefined : expiresAt,
    ...claimsFor(topic, access.claims ?? claims),
    issuedAt: claims ? issuedAtOf(claims, askedAt) : askedAt,
  };
}

/** Works out who is calling and which rights they have on `topic`. With nothing configured, it lets nobody in. */
export async function identify(
  env: TidelogEnv,
  topic: string,
  token: string | undefined,
  headers: Headers,
): Promise<Caller> {
  checkVariables(env);
  if (isOpenMode(env)) return ANYONE;
  const hooks = Object.entries(workerOptions<AccessOptions>().authorize ?? {});
  for (const [pattern, hook] of hooks) {
    const params = match(pattern, topic);
    if (params) return callerFromHook(hook, { topic, params, token, headers, env });
  }
  if (!verifiesTokens(env)) {
    throw new TidelogError(
      "unauthenticated",
      "This Worker lets nobody in here: set TIDELOG_SECRET or TIDELOG_JWKS_URL, or give createWorker an authorize hook",
    );
  }
  if (!token) throw new TidelogError("unauthenticated", "Send a token, as Authorization: Bearer <token>");
  return callerFromClaims(await verifyToken(token, env), topic);
}
