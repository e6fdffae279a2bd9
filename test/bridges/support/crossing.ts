// 2,000 events cross while processes are killed in the middle of a batch.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { tmpdir, userInfo } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";

export const COUNT = 2000;
export const keyOf = (n) => `key-${(n * n + (n >> 3)) % 37}`;
export const NUMBERS = Array.from({ length: COUNT }, (_, n) => n);

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** The numbers of each key, in the order given. */
export const byKey = (numbers) => Object.groupBy(numbers, keyOf);

/** Runs `tidelog bridge`. */
export function startCli(args, env = {}) {
  const child = spawn(process.execPath, [here("../../../src/node/cli/main.ts"), "bridge", ...args], {
    // Some fifty of these start, and most of their time would go on compiling the same files.
    env: {
      ...process.env,
      TIDELOG_TOKEN: "",
      NODE_COMPILE_CACHE: join(tmpdir(), `tidelog-compiled-${userInfo().uid}`),
      ...env,
    },
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (text) => {
      output += text;
    });
  }
  const exited = once(child, "close").then(([code]) => code);
  const stop = (signal) => {
    child.kill(signal);
    return exited;
  };
  onTestFinished(() => stop("SIGKILL"));
  return { exited, stop, output: () => output };
}

/** The other end of `stepped`. `hold(step, nth)` resolves at the `nth` such step from now, with what lets it go on. */
export async function startControl() {
  let wanted = null;
  const server = createServer((request, response) => {
    if (request.url !== `/${wanted?.step}` || --wanted.left > 0) return response.end();
    wanted.resolve(() => response.end());
    wanted = null;
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    hold: (step, left) =>
      new Promise((resolve) => {
        wanted = { step, left, resolve };
      }),
  };
}

/** A relay or bridge in a process of its own. */
export function crossingProcess(server, control, crossing) {
  const CROSSING = JSON.stringify({ ...crossing, control: control.url });
  return startCli([here("crossing-config.ts"), "--url", server.url], { CROSSING });
}

/**
 * Kills one relay that has sent a batch and not acknowledged it, and one that holds a batch and has not sent it. Under
 * a third it kills Tidelog as a batch goes out, then the back end before an acknowledgement. A fourth joins in at the end.
 */
export async function crossWithCrashes({ control, start, server, backend, isDone }) {
  let relay = null;
  async function reach(step, nth, fresh) {
    const held = control.hold(step, nth);
    if (fresh) relay = start();
    const { exited, output } = relay;
    return Promise.race([held, exited.then(() => Promise.reject(new Error(`The relay ended:\n${output()}`)))]);
  }
  await reach("after", 3, true);
  await relay.stop("SIGKILL");
  await reach("before", 3, true);
  await relay.stop("SIGKILL");

  const send = await reach("before", 3, true);
  const next = reach("after", 2);
  send();
  await server.restart();
  const acknowledge = await next;
  await backend?.restart();
  acknowledge();

  const beside = start();
  await expect.poll(isDone, { timeout: 120_000, interval: 200 }).toBe(true);
  await expect.poll(beside.output).toContain("started");
  expect(await Promise.all([relay.stop("SIGTERM"), beside.stop("SIGTERM")]), relay.output()).toEqual([0, 0]);
}
