import { spawnSync } from "node:child_process";
import { rm } from "node:fs/promises";
import { buildBundles } from "./bundles.ts";

await buildBundles();

// The package keeps one module per source file, so that a bundler drops all that a page does not import.
await rm("dist/lib", { recursive: true, force: true });
for (const project of ["worker", "."]) {
  const tsc = ["node_modules/typescript/bin/tsc", "-p", project, "--noEmit", "false"];
  const { status } = spawnSync(process.execPath, tsc, { stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}
