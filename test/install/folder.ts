// A folder outside the project, and commands run in it as a user would run them.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { cp, mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { promisify, stripVTControlCharacters } from "node:util";

/** Without all that npm and vitest have added, so that this project's Node and tools are not on the path. */
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_(?!config_reg)|VITEST|NODE_ENV)/.test(name)),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.includes("node_modules"))
    .join(delimiter),
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  CLOUDFLARE_CF_FETCH_ENABLED: "false",
  WRANGLER_SEND_METRICS: "false",
};

export async function newFolder() {
  const path = await mkdtemp(join(tmpdir(), "tidelog-install-"));
  const run = async (command, ...args) => {
    const { stdout } = await promisify(execFile)(command, args, { cwd: path, env }).catch((error) => {
      throw new Error(`${error.message}\n${error.stdout}`);
    });
    return stdout;
  };
  return {
    path,
    run,
    async write(files) {
      for (const [name, text] of Object.entries(files)) {
        await mkdir(dirname(join(path, name)), { recursive: true });
        await writeFile(join(path, name), text);
      }
    },
    /** Starts a server in a process group of its own, and resolves when it has printed its address. */
    async serve(command, ...args) {
      const child = spawn(command, args, { cwd: path, env, detached: true, stdio: ["ignore", "pipe", "pipe"] });
      const { promise, resolve, reject } = Promise.withResolvers();
      const closed = once(child, "close");
      let output = "";
      const hear = (chunk) => {
        output += stripVTControlCharacters(`${chunk}`);
        const [, url] = /(?:Ready on|Local:) +(http:\/\/[\w.:]+)/.exec(output) ?? [];
        if (url) resolve(url);
      };
      child.stdout.on("data", hear);
      child.stderr.on("data", hear);
      closed.then(() => reject(new Error(`${command} ended:\n${output}`)));
      let stopped;
      const stop = () => (stopped ??= Promise.all([process.kill(-child.pid, "SIGKILL"), closed]));
      return { url: await promise, output: () => output, stop, [Symbol.asyncDispose]: stop };
    },
    [Symbol.asyncDispose]: () => rm(path, { recursive: true, force: true, maxRetries: 3 }),
  };
}

/** A new repository with the project's files as they are now, committed or not. */
export async function freshClone() {
  const clone = await newFolder();
  const { stdout } = await promisify(execFile)("git", ["ls-files", "-co", "--exclude-standard", "-z"]);
  for (const file of stdout.split("\0").filter(existsSync)) await cp(file, join(clone.path, file));
  await clone.run("git", "init", "-q");
  await clone.run("git", "add", ".");
  await clone.run("git", "-c", "user.name=Tidelog", "-c", "user.email=", "commit", "-qm", "Copy");
  return clone;
}
