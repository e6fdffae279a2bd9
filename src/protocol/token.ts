import { SignJWT } from "jose";
import { type Duration, milliseconds } from "./duration.ts";
import { quote, TidelogError } from "./errors.ts";

export const RIGHTS = ["subscribe", "publish", "consume", "admin"] as const;

/** What a caller may do with a topic. `admin` implies the rest. */
export type Right = (typeof RIGHTS)[number];

/** The `tidelog` claim: for each right, globs of the topics that it holds for. */
export type Grants = Partial<Record<Right, string[]>>;

export interface TokenOptions extends Grants {
  /** The Worker's `TIDELOG_SECRET`. */
  secret: string;
  /** Who the token is for: the `authid` of their events. */
  subject: string;
  /** The default is one hour. */
  expiresIn?: Duration;
  issuer?: string;
  audience?: string;
}

/** Signs an access token with HS256. For back ends only: the secret must never reach a page. */
export async function signToken(options: TokenOptions): Promise<string> {
  const { secret, subject, expiresIn = "1h", issuer, audience } = options;
  for (const [name, value] of Object.entries({ secret, subject })) {
    if (typeof value !== "string" || !value) throw new TidelogError("invalid_argument", `signToken needs a ${name}`);
  }
  const tidelog: Grants = {};
  for (const right of RIGHTS) {
    const globs = options[right];
    if (globs === undefined) continue;
    if (!Array.isArray(globs)) {
      throw new TidelogError("invalid_argument", `${right} must be a list of topic globs, not ${quote(globs)}`);
    }
    tidelog[right] = globs;
  }
  const now = Date.now();
  const exp = Math.ceil((now + milliseconds(expiresIn, "expiresIn")) / 1000);
  // RFC 7519 allows the fraction. It tells a token from just before a revocation from one just after.
  return new SignJWT({ tidelog, sub: subject, iat: now / 1000, exp, iss: issuer, aud: audience })
    .setProtectedHeader({ alg: "HS256", typ: "JWT" })
    .sign(new TextEncoder().encode(secret));
}
