import { isUtf8 } from "node:buffer";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { resolve } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { abortable } from "../../client/waiting.ts";
import { messageOf, quote } from "../../protocol/errors.ts";
import type { BridgeConfig } from "../bridge/config.ts";
import type { Bridge, BridgeHealth } from "../bridge/job.ts";
import { defineCommand, usageError } from "./command.ts";
import { statInput } from "./input.ts";
import type { Terminal } from "./terminal.ts";

/** How long a driver that the config left open may keep the process alive. */
const LINGER_MS = 1000;

async function load(path: string): Promise<BridgeConfig> {
  await statInput(path);
  const source = await readFile(path);
  // Node would read on past a byte that is not UTF-8, and a stream or topic would then have another name.
  if (!isUtf8(source) || source.includes(0)) throw usageError(`${quote(path)} is not UTF-8: save it as that`);
  const config = await import(pathToFileURL(resolve(path)).href).catch((cause: unknown) => {
    throw new Error(`${path} did not load: ${messageOf(cause)}`, { cause });
  });
  if (typeof config.default === "function") return config.default;
  throw usageError(`The default export of ${quote(path)} must be a function that returns a list of bridges`);
}

function checkBridges(list: unknown): Bridge[] {
  if (Array.isArray(list) && list.length > 0 && list.every((item) => typeof item?.health === "function")) return list;
  throw usageError("The config must return a list of one or more results of bridge() or relayOutbox()");
}

function follow({ name, lifecycle }: Bridge, terminal: Terminal): void {
  const tell = (event: string, text: string, facts: object = {}): Promise<void> =>
    terminal.result({ time: new Date(), name, event, ...facts }, [`${name}: ${text}`]);
  lifecycle.on("error", ({ data: { error } }) =>
    tell("error", error.message, { code: error.code, detail: error.message }),
  );
  lifecycle.on("recovered", () => tell("recovered", "recovered"));
  lifecycle.on("deadletter", ({ data: { id, error } }) =>
    tell("deadletter", `set aside ${id ?? "a message"}: ${error.message}`, {
      id,
      code: error.code,
      detail: error.message,
    }),
  );
  tell("started", "started");
}

async function serveHealth(bridges: Bridge[], port: number, host: string): Promise<Server> {
  // Requests that come together share one look at the sources.
  let asking: Promise<BridgeHealth[]> | undefined;
  const server = createServer(async (request, response) => {
    if (request.url?.split("?")[0] !== "/health") return void response.writeHead(404).end();
    asking ??= Promise.all(bridges.map((each) => each.health()));
    const all = await asking;
    asking = undefined;
    const ok = all.every(({ state }) => state === "running");
    response.writeHead(ok ? 200 : 503, { "content-type": "application/json", "x-content-type-options": "nosniff" });
    response.end(JSON.stringify({ ok, bridges: all }));
  });
  await once(server.listen(port, host), "listening");
  return server;
}

export const bridge = defineCommand({
  summary: "Run outbox relays and bridges from a config module",
  usage: ["<config>", "<config> --port 9100"],
  arity: [1, 1],
  options: {
    port: { value: "number", help: "Answer GET /health on this port, with each one's state and lag" },
    host: { value: "address", help: "The address for that (default: 127.0.0.1)" },
  },
  notes: [
    "The module's default export is a function. It gets { client, onClose } and returns a list of bridges and relays.",
    "SIGINT or SIGTERM lets each finish its batch; a second signal ends the process at once.",
  ],
  async run({ args: [path = ""], options: { port, host = "127.0.0.1" }, terminal, signal, client }) {
    if (port !== undefined && !(/^\d+$/.test(port) && Number(port) < 65_536)) {
      throw usageError(`--port must be a number from 0 to 65535, not ${quote(port)}`);
    }
    const closers: (() => unknown)[] = [];
    let bridges: Bridge[] = [];
    let server: Server | undefined;
    try {
      const start = async (): Promise<unknown> =>
        (await load(path))({ client: client(), onClose: (close) => void closers.unshift(close) });
      bridges = checkBridges(await abortable(start(), signal));
      for (const each of bridges) follow(each, terminal);
      if (port !== undefined) {
        server = await serveHealth(bridges, Number(port), host);
        const shown = host.includes(":") ? `[${host}]` : host;
        terminal.note(`Health is at http://${shown}:${(server.address() as AddressInfo).port}/health`);
      }
      if (!signal.aborted) await once(signal, "abort");
    } finally {
      await Promise.all(bridges.map((each) => each.close()));
      server?.close().closeAllConnections();
      for (const close of closers) {
        await (async () => close())().catch((error) => terminal.error(`tidelog: onClose failed: ${messageOf(error)}`));
      }
      setTimeout(() => process.exit(), LINGER_MS).unref();
    }
    for (const each of bridges) {
      const health = await each.health();
      const { name, passed, skipped, deadLetters } = health;
      const text = `${name}: stopped; ${passed} passed on, ${skipped} skipped, ${deadLetters} set aside`;
      await terminal.result({ time: new Date(), event: "stopped", ...health }, [text]);
    }
  },
});
