import { createRemoteJWKSet, errors, type JWTPayload, type JWTVerifyGetKey, jwtVerify } from "jose";
import { messageOf, TidelogError } from "../../../src/protocol/errors.ts";
import { CLOCK_SKEW_MS, MAX_ATTRIBUTE_CHARS, MAX_TOKEN_CHARS } from "../../../src/protocol/limits.ts";
import { isSubject, type TidelogEnv, tokenExpired } from "../../kernel/index.ts";

export type TokenClaims = JWTPayload & { sub: string; exp: number };

const keySets = new Map<string, JWTVerifyGetKey>();

function refused(why: string, cause?: unknown): TidelogError {
  return new TidelogError("unauthenticated", `The token was refused: ${why}`, { cause });
}

/** The secret signs only HS256 and the key set only the rest, so a public key can never pass for a secret. */
function keyFinder({ TIDELOG_SECRET: secret, TIDELOG_JWKS_URL: url }: TidelogEnv): JWTVerifyGetKey {
  return async (header, token) => {
    if (header.alg === "HS256" && secret) return new TextEncoder().encode(secret);
    if (!url || header.alg.startsWith("HS")) throw refused("this Worker has no key for its algorithm");
    try {
      const keys = keySets.get(url) ?? createRemoteJWKSet(new URL(url));
      keySets.set(url, keys);
      return await keys(header, token);
    } catch (cause) {
      const aboutToken = [errors.JWKSNoMatchingKey, errors.JWKSMultipleMatchingKeys, errors.JOSENotSupported];
      if (aboutToken.some((kind) => cause instanceof kind)) throw cause;
      console.error(cause);
      // Not the token's fault, so a client must not take it for "denied".
      throw new TidelogError("unavailable", "The keys at TIDELOG_JWKS_URL could not be fetched", { cause });
    }
  };
}

export function verifiesTokens(env: TidelogEnv): boolean {
  return Boolean(env.TIDELOG_SECRET || env.TIDELOG_JWKS_URL);
}

export async function verifyToken(token: string, env: TidelogEnv): Promise<TokenClaims> {
  if (token.length > MAX_TOKEN_CHARS) throw refused(`it is longer than ${MAX_TOKEN_CHARS} characters`);
  try {
    const { payload } = await jwtVerify(token, keyFinder(env), {
      issuer: env.TIDELOG_ISSUER || undefined,
      audience: env.TIDELOG_AUDIENCE || undefined,
      requiredClaims: ["sub", "exp"],
      clockTolerance: CLOCK_SKEW_MS / 1000,
    });
    // The tolerance is for a token's start only.
    if ((payload.exp as number) * 1000 <= Date.now()) throw tokenExpired();
    if (isSubject(payload.sub)) return payload as TokenClaims;
    throw refused(`"sub" must be a string of 1 to ${MAX_ATTRIBUTE_CHARS} characters`);
  } catch (error) {
    if (error instanceof TidelogError) throw error;
    throw error instanceof errors.JWTExpired ? tokenExpired() : refused(messageOf(error), error);
  }
}
