import type { TopicSettings } from "../src/protocol/settings.ts";
import type { Right } from "../src/protocol/token.ts";
import type { ConsumerOptions } from "./groups/options.ts";
import type { SagaOptions } from "./sagas/options.ts";

/** The bindings and variables that Tidelog reads. `docs/deploy.md` explains each. */
export interface TidelogEnv {
  TIDELOG_TOPICS: DurableObjectNamespace;
  TIDELOG_RELAYS?: DurableObjectNamespace;
  TIDELOG_DIRECTORY?: DurableObjectNamespace;
  TIDELOG_SAGAS?: Workflow;
  TIDELOG_AUTH?: string;
  TIDELOG_SECRET?: string;
  TIDELOG_JWKS_URL?: string;
  TIDELOG_ISSUER?: string;
  TIDELOG_AUDIENCE?: string;
  TIDELOG_ORIGINS?: string | readonly string[];
  TIDELOG_MAX_BYTES?: string | number;
}

export interface AccessRequest<Env = TidelogEnv> {
  topic: string;
  /** What the `{name}` segments of the pattern matched. */
  params: Record<string, string>;
  token: string | undefined;
  /** The token's claims, if it is a JWT that the Worker's secret or key set verifies. */
  claims: Record<string, unknown> | undefined;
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
}

/** Decides what a caller may do with one topic. Nothing, or `false`, refuses. */
export type Authorize<Env = TidelogEnv> = (
  request: AccessRequest<Env>,
) => Access | false | undefined | Promise<Access | false | undefined>;

export interface WorkerOptions<Env extends TidelogEnv = TidelogEnv> extends ConsumerOptions<Env>, SagaOptions<Env> {
  /** Settings by topic glob. Where several match, later ones go over earlier ones. */
  topics?: Record<string, TopicSettings>;
  /** Hooks by topic pattern, such as `users/{id}/**`. The first that matches decides; other topics go by the JWT. */
  authorize?: Record<string, Authorize<Env>>;
  /** The origins whose pages may call. The default is any, or in open mode those on loopback. */
  origins?: string[];
  /** Serve the demo page at `/`. */
  demo?: boolean;
}

let current: WorkerOptions = {};

/** The objects run the same script as the Worker, so `createWorker` leaves its options here for them. */
export function setOptions(options: WorkerOptions): void {
  current = options;
}

export function workerOptions(): WorkerOptions {
  return current;
}
