import { TidelogError } from "../src/protocol/errors.ts";
import type { TidelogEnv } from "./options.ts";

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
}
