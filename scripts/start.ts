import { spawn } from "node:child_process";
import { buildBundles } from "./bundles.ts";

await buildBundles();

const given = process.argv.slice(2);
const wrangler = spawn(
  process.execPath,
  ["node_modules/wrangler/bin/wrangler.js", "dev", "--ip", "127.0.0.1", "--var", "TIDELOG_AUTH:open", ...given],
  // Wrangler otherwise asks Cloudflare for a sample `request.cf`, and prints a stack trace when offline.
  { stdio: "inherit", env: { ...process.env, CLOUDFLARE_CF_FETCH_ENABLED: "false", WRANGLER_SEND_METRICS: "false" } },
);
for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => wrangler.kill(signal));
wrangler.on("exit", (code) => process.exit(code ?? 0));
