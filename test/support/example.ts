// Examples import `tidelog` as users do. The `paths` of `examples/tsconfig.json` point that at this checkout's source.
// Every path here is relative to `examples/`.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { startServer } from "../../src/testing/server.ts";

export const examplePath = (path) => fileURLToPath(new URL(`../../examples/${path}`, import.meta.url));

/** Starts a server on an example's own Worker. */
export const serveExample = (path, options = {}) => startServer({ ...options, worker: examplePath(path) });

/** Starts an example in Node. `output()` is all that it has printed so far; `stop()` resolves once it has ended. */
export function startExample(path, { args = [], env = {} } = {}) {
  const imports = new URL("example-imports.ts", import.meta.url).href;
  const child = spawn(process.execPath, ["--import", imports, examplePath(path), ...args], {
    env: { ...process.env, ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      output += text;
    });
  }
  const exited = once(child, "close").then(([code]) => code);
  const stop = (signal = "SIGTERM") => {
    child.kill(signal);
    return exited;
  };
  return { exited, stop, output: () => output, [Symbol.asyncDispose]: () => stop() };
}

/** Runs an example in Node to its end, and gives what it printed. It throws unless the exit code is 0. */
export async function runExample(path, options) {
  const { exited, output } = startExample(path, options);
  const code = await exited;
  if (code !== 0) throw new Error(`${path} exited with ${code}:\n${output()}`);
  return output();
}
