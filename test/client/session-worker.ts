import { createWorker } from "../../worker/entry.ts";

export * from "../../worker/index.ts";

/** Its tokens are no JWTs, so only the server can tell whose they are. */
export default createWorker({
  authorize: {
    "public/**": () => ({ subject: "anyone", rights: ["subscribe"] }),
    "**": ({ token }) => token?.startsWith("session-") && { subject: token.slice(8), rights: ["admin"] },
  },
});
