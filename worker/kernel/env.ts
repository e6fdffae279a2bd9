import { TidelogError } from "../../src/protocol/errors.ts";

/** The bindings and variables that Tidelog reads. `docs/deploy.md` explains each. */
export interface TidelogEnv {
  TIDELOG_TOPICS: DurableObjectNamespace;
  TIDELOG_RELAYS?: DurableObjectNamespace;
  TIDELOG_DIRECTORY?: DurableObjectNamespace;
  TIDELOG_SAGAS?: Workflow;
  TIDELOG_BACKUPS?: R2Bucket;
  TIDELOG_AUTH?: string;
  TIDELOG_SECRET?: string;
  TIDELOG_JWKS_URL?: string;
  TIDELOG_ISSUER?: string;
  TIDELOG_AUDIENCE?: string;
  TIDELOG_ORIGINS?: string | readonly string[];
  TIDELOG_MAX_BYTES?: string | number;
  TIDELOG_MULTIPLEX?: string;
}

let options: object = {};

/** The objects run the same script as the Worker, so `createWorker` leaves its options here for them. */
export function setOptions(given: object): void {
  options = given;
}

/** Each reader names the options that are its own, and reads them at each use: in development they are replaced. */
export function workerOptions<Own>(): Partial<Own> {
  return options;
}

const TEXTS = ["TIDELOG_SECRET", "TIDELOG_JWKS_URL", "TIDELOG_ISSUER", "TIDELOG_AUDIENCE"] as const;

/** Retryable, so that clients keep their events until the configuration is mended. */
function misconfigured(name: string, demand: string): TidelogError {
  return new TidelogError("unavailable", `The Worker's ${name} must be ${demand}: correct it and deploy again`);
}

/** Refuses variables that would be misread. A binding in place of the secret would be a key that anyone can guess. */
export function checkVariables(env: TidelogEnv): void {
  const odd = TEXTS.find((name) => env[name] != null && typeof env[name] !== "string");
  if (odd) throw misconfigured(odd, "text, not a binding or another value");
  if (env.TIDELOG_MAX_BYTES && !/^[1-9]\d*$/.test(`${env.TIDELOG_MAX_BYTES}`)) {
    throw misconfigured("TIDELOG_MAX_BYTES", "a whole number of bytes, in digits");
  }
  if (!["", "on", "off"].includes(env.TIDELOG_MULTIPLEX ?? ""))
    throw misconfigured("TIDELOG_MULTIPLEX", '"on" or "off"');
}
