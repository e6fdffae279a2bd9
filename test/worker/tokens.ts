import { SignJWT } from "jose";
import { SECRET } from "./serve.ts";

/** An admin's token with any claims and header, right or wrong. */
export function craft(claims = {}, header = {}, key = new TextEncoder().encode(SECRET)) {
  const exp = Math.floor(Date.now() / 1000) + 3600;
  return new SignJWT({ sub: "ann", exp, tidelog: { admin: ["**"] }, ...claims })
    .setProtectedHeader({ alg: "HS256", ...header })
    .sign(key);
}

export const expiredToken = () => craft({ exp: Math.floor(Date.now() / 1000) - 5 });
