// The last release, taken from git's history and built in a folder that git ignores. Importing this waits for that.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";

/** `mixed-worker.ts` names it too, in an import. */
const COMMIT = "1ab3d4f";
const ROOT = resolve(import.meta.dirname, "../../..");
/** Inside the repository, so that the release finds its dependencies. */
const FOLDER = join(ROOT, ".wrangler", "releases", COMMIT);
const SOURCES = ["package.json", "tsconfig.json", "scripts", "src", "web", "worker"];
const BUILD = 'await (await import("./scripts/bundles.ts")).buildBundles()';

function archive() {
  const { status, stdout, stderr, error } = spawnSync("git", ["archive", COMMIT, ...SOURCES], {
    cwd: ROOT,
    maxBuffer: Infinity,
  });
  if (status === 0) return stdout;
  const advice = "Run them in a git clone, and if it is shallow, run `git fetch --unshallow` first";
  throw new Error(`These tests need the release, commit ${COMMIT}. ${advice}. git said: ${error?.message ?? stderr}`);
}

/** Test files run side by side: each builds in a folder of its own, and the first to finish moves it into place. */
function build() {
  mkdirSync(dirname(FOLDER), { recursive: true });
  const cwd = mkdtempSync(`${FOLDER}-`);
  try {
    execFileSync("tar", ["-xf", "-"], { cwd, input: archive() });
    execFileSync(process.execPath, ["--input-type=module", "--eval", BUILD], { cwd });
    renameSync(cwd, FOLDER);
  } catch (error) {
    if (!existsSync(FOLDER)) throw error;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

if (!existsSync(FOLDER)) build();

/** The release's `tidelog.js`, as pages have loaded it. */
export const previousClient = await import(pathToFileURL(join(FOLDER, "dist", "tidelog.js")).href);
