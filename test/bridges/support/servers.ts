// Private servers, each on a free loopback port with its data in a temporary folder.

import { execFile, spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { chown, mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir, userInfo } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { findProgram } from "./programs.ts";

const run = promisify(execFile);
const NOBODY = 65_534;

/** Below the ports that the system hands out, so that no other socket takes it while its server starts or is down. */
async function freePort() {
  for (;;) {
    const port = randomInt(20_000, 32_000);
    const probe = createServer().listen(port, "127.0.0.1");
    try {
      await once(probe, "listening");
      await once(probe.close(), "close");
      return port;
    } catch (error) {
      if (error.code !== "EADDRINUSE") throw error;
    }
  }
}

/** `describe(folder, port)` prepares the folder, and says how to start the server and how to see that it is ready. */
async function serve(describe) {
  const folder = await mkdtemp(join(tmpdir(), "tidelog-bridges-"));
  const port = await freePort();
  const { program, args, ready, user, crash = "SIGKILL" } = await describe(folder, port);
  let child = null;
  let exited = null;
  const killChild = () => child.kill(crash);

  function start() {
    child = spawn(program, args.map(String), { cwd: folder, ...user });
    exited = new Promise((resolve) => child.on("close", resolve));
    return new Promise((resolve, reject) => {
      let output = "";
      const hear = (text) => {
        output = (output + text).slice(-10_000);
        const found = ready.exec(output);
        if (found) resolve(Number(found.groups?.port ?? port));
      };
      child.stdout.on("data", hear);
      child.stderr.on("data", hear);
      child.on("error", reject);
      exited.then(() => reject(new Error(`${program} ended before it was ready:\n${output}`)));
    });
  }

  async function kill() {
    killChild();
    await exited;
  }

  async function close() {
    process.off("exit", killChild);
    await kill();
    await rm(folder, { recursive: true, force: true, maxRetries: 3 });
  }

  process.on("exit", killChild);
  const actual = await start().catch((error) => close().then(() => Promise.reject(error)));
  return { port: actual, kill, restart: () => kill().then(start), close };
}

export const startPostgres = () =>
  serve(async (folder, port) => {
    // PostgreSQL refuses to run as root.
    const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
    if (user.uid) await chown(folder, NOBODY, NOBODY);
    const initdb = findProgram("initdb");
    await run(initdb, ["-D", "data", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"], {
      cwd: folder,
      ...user,
    });
    return {
      program: join(dirname(initdb), "postgres"),
      args: ["-D", "data", "-h", "127.0.0.1", "-p", port, "-k", "", "-c", "fsync=off"],
      ready: /ready to accept connections/,
      user,
      // Its own way to crash, which takes the back-end processes too. SIGKILL would leave them running.
      crash: "SIGQUIT",
    };
  });

export const startMariadb = () =>
  serve(async (folder, port) => {
    const shared = [
      "--no-defaults",
      `--datadir=${folder}/data`,
      `--tmpdir=${folder}`,
      `--user=${userInfo().username}`,
      "--innodb-log-file-size=16M",
    ];
    await run(findProgram("mariadb-install-db"), [...shared, "--auth-root-authentication-method=normal"]);
    return {
      program: findProgram("mariadbd"),
      args: [
        ...shared,
        "--bind-address=127.0.0.1",
        `--port=${port}`,
        `--socket=${folder}/socket`,
        "--innodb-flush-log-at-trx-commit=2",
      ],
      ready: /ready for connections/,
    };
  });

export const startRedis = () =>
  serve((_, port) => ({
    program: findProgram("redis-server"),
    args: ["--bind", "127.0.0.1", "--port", port, "--save", "", "--appendonly", "yes", "--appendfsync", "no"],
    ready: /Ready to accept connections/,
  }));

export const startNats = () =>
  serve((folder, port) => ({
    program: findProgram("nats-server"),
    args: ["--addr", "127.0.0.1", "--port", port, "--jetstream", "--store_dir", folder],
    ready: /Server is ready/,
  }));

/** librdkafka's mock cluster, inside a kcat that waits for input. It takes the place of `-b`, on a port of its own. */
export const startKafka = () =>
  serve((_, port) => ({
    program: findProgram("kcat"),
    args: ["-P", "-t", "idle", "-b", `127.0.0.1:${port}`, "-X", "test.mock.num.brokers=1"],
    ready: /replaced with 127\.0\.0\.1:(?<port>\d+)\s/,
  }));
