// Installs dependencies unless they already match the lockfile. Plain JavaScript, because it runs on the
// machine's own Node; every later script runs on the Node release that this installs.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const packagesIn = (file) => (existsSync(file) ? JSON.parse(readFileSync(file, "utf8")).packages : {});
const installed = packagesIn("node_modules/.package-lock.json");
const stale = Object.entries(packagesIn("package-lock.json")).some(
  ([path, wanted]) => path !== "" && !wanted.optional && installed[path]?.version !== wanted.version,
);

if (stale) {
  const { status } = spawnSync("npm ci --include=dev", { stdio: "inherit", shell: true });
  process.exit(status ?? 1);
}
