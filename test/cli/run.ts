import { spawn } from "node:child_process";
import { mkdtemp, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { build } from "esbuild";
import { afterAll, expect, onTestFinished, vi } from "vitest";
import { startServer } from "../../src/testing/index.ts";

const ROOT = join(import.meta.dirname, "../..");

/** One file starts much sooner than its sources, and these tests start it dozens of times. */
async function bundleInto(folder) {
  const outfile = join(folder, "tidelog.mjs");
  const entryPoints = [join(ROOT, "src/node/cli/main.ts")];
  await build({ entryPoints, outfile, bundle: true, format: "esm", platform: "node", packages: "external" });
  await symlink(join(ROOT, "node_modules"), join(folder, "node_modules"), "junction");
  return outfile;
}

/** A server, a folder and the command line, as a process that runs in that folder, for one test file. */
export async function commandLine(options = {}) {
  const server = await startServer(options);
  const folder = await mkdtemp(join(tmpdir(), "tidelog-cli-"));
  const main = await bundleInto(folder);
  // A test is several processes, one after another.
  vi.setConfig({ testTimeout: 240_000 });
  afterAll(() => Promise.all([server.close(), rm(folder, { recursive: true })]));

  function start(args, env = {}) {
    const child = spawn(process.execPath, [main, ...args], {
      cwd: folder,
      env: { TIDELOG_URL: server.url, NODE_COMPILE_CACHE: join(folder, "cache"), ...env },
    });
    onTestFinished(() => void child.kill("SIGKILL"));
    const seen = { out: "", err: "" };
    child.stdout.setEncoding("utf8").on("data", (text) => (seen.out += text));
    child.stderr.setEncoding("utf8").on("data", (text) => (seen.err += text));
    // A command may end without reading its input.
    child.stdin.on("error", () => {});
    return { child, seen, ended: new Promise((resolve) => child.on("close", (code) => resolve({ code, ...seen }))) };
  }

  function run(args, { input = "", env = {} } = {}) {
    const { child, ended } = start(args, env);
    child.stdin.end(input);
    return ended;
  }

  /** Runs a command that must succeed, and gives the values that it prints with `--json`. */
  async function json(args, given = {}) {
    const { code, out, err } = await run([...args, "--json"], given);
    expect(code, err).toBe(0);
    return linesOf(out).map((line) => JSON.parse(line));
  }

  const path = (name) => join(folder, name);
  const save = (name, content) => writeFile(path(name), content).then(() => name);
  return { server, start, run, json, path, save };
}

export const linesOf = (text) => text.split("\n").filter(Boolean);
export const ndjson = (values) => values.map((value) => `${JSON.stringify(value)}\n`).join("");
export const numbered = (count, from = 0) => Array.from({ length: count }, (_, n) => ({ type: "n", data: from + n }));
