import type { Right } from "../../../src/protocol/token.ts";
import type { TidelogEnv } from "../../kernel/index.ts";

export interface AccessRequest<Env = TidelogEnv> {
  topic: string;
  /** What the `{name}` segments of the pattern matched. */
  params: Record<string, string>;
  token: string | undefined;
  /** The token's claims, if it is a JWT that the Worker's secret or key set verifies. */
  claims: (Record<string, unknown> & { sub: string }) | undefined;
  /** The request's headers. Cookies are there only for the Worker's own origin and those listed by name. */
  headers: Headers;
  env: Env;
}

export interface Access {
  /** Who the caller is: the `authid` of their events, and the scope of their ids and rate limit. */
  subject: string;
  rights: Right[];
  /** When an open socket must have renewed its token. The default is the `exp` of `claims`, or never. */
  expiresAt?: Date | number;
  /** What the topic's rule gets as `claims`, in place of the token's. */
  claims?: Record<string, unknown> & { sub?: string };
}

/** Decides what a caller may do with one topic. Nothing, or `false`, refuses. */
export type Authorize<Env = TidelogEnv> = (
  request: AccessRequest<Env>,
) => Access | false | undefined | Promise<Access | false | undefined>;

export interface AccessOptions<Env = TidelogEnv> {
  /** Hooks by topic pattern, such as `users/{id}/**`. The first that matches decides; other topics go by the JWT. */
  authorize?: Record<string, Authorize<Env>>;
  /** The origins whose pages may call. The default is any, or in open mode those on loopback. */
  origins?: string[];
}
