import { execFileSync } from "node:child_process";
import { rename, rm } from "node:fs/promises";
import { buildBundles } from "./bundles.ts";
import { compactModules } from "./compact.ts";
import { shortenModules } from "./internal-names.ts";

/** Writes all of `dist/`. The library keeps one module per source file, so that a bundler drops what is not imported. */
export async function buildPackage(): Promise<void> {
  await buildBundles();
  await rm("dist/lib", { recursive: true, force: true });
  for (const project of [".", "worker"]) {
    const tsc = ["node_modules/typescript/bin/tsc", "-p", project, "--noEmit", "false"];
    execFileSync(process.execPath, tsc, { stdio: "inherit" });
  }
  // The Worker is compiled against the client's declarations, so it cannot be written in among them.
  await rename("dist/staged/worker", "dist/lib/worker");
  await rm("dist/staged", { recursive: true });
  await shortenModules("dist/lib/src");
  await compactModules("dist/lib/src");
}
