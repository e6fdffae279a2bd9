// WebKitGTK through its WebDriver, behind the few methods that the browser tests use. It needs a display: `xvfb-run`.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as pause } from "node:timers/promises";
import { vi } from "vitest";

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

const WATCH = `globalThis.calls = {}; globalThis.uncaught = [];
  addEventListener("error", (event) => uncaught.push(event.message));
  addEventListener("unhandledrejection", (event) => uncaught.push(String(event.reason)));`;

/** A session has storage of its own, so it stands for a browser context. */
async function newContext(send) {
  const { sessionId } = await send("POST", "/session", { capabilities: {} });
  const command = (path, body = {}, method = "POST") => send(method, `/session/${sessionId}${path}`, body);
  // The first window stays, because the session ends with its last one.
  const home = await send("GET", `/session/${sessionId}/window`);
  let turn = Promise.resolve();
  let calls = 0;

  /** The driver has one current window, so tabs take turns. */
  function inWindow(handle, ...given) {
    const result = turn.then(() => command("/window", { handle })).then(() => command(...given));
    turn = result.catch(() => {});
    return result;
  }

  async function newPage() {
    const { handle } = await inWindow(home, "/window/new", { type: "window" });
    const run = (script, ...args) => inWindow(handle, "/execute/sync", { script, args });
    let onError = () => {};
    /** Starts the script and then polls for its outcome, so that one that waits does not hold up other tabs. */
    async function evaluate(script, argument) {
      const id = ++calls;
      const call = `(async () => (${script})(${JSON.stringify(argument)}))()`;
      // In a task of its own: the driver times each command with the page's timers, which a script may fire early.
      await run(`const { port1, port2 } = new MessageChannel();
        port1.onmessage = () => ${call}
          .then((value) => JSON.stringify({ value }), (error) => JSON.stringify({ error: String(error) }))
          .catch(() => "{}").then((outcome) => { calls[${id}] = outcome; port1.close(); });
        calls.port = port1;
        port2.postMessage(0);`);
      for (;;) {
        const [outcome, errors] = await run(`return [calls[${id}], uncaught.splice(0)]`);
        for (const error of errors) onError(new Error(error));
        if (!outcome) {
          await pause(20);
          continue;
        }
        const { value, error } = JSON.parse(outcome);
        if (error) throw new Error(error);
        return value;
      }
    }
    return {
      evaluate,
      on(name, listener) {
        if (name === "pageerror") onError = listener;
      },
      goto: (url) => inWindow(handle, "/url", { url }).then(() => run(WATCH)),
      reload: () => inWindow(handle, "/refresh").then(() => run(WATCH)),
      close: () => inWindow(handle, "/window", {}, "DELETE"),
    };
  }
  return { newPage, close: () => turn.then(() => command("", {}, "DELETE")) };
}

export async function launchWebKit(driverPath) {
  const port = await freePort();
  // With no GPU, each window would start a software one.
  const env = { ...process.env, WEBKIT_DISABLE_COMPOSITING_MODE: "1", NO_AT_BRIDGE: "1" };
  const driver = spawn(driverPath, [`--port=${port}`, "--host=127.0.0.1"], { stdio: "ignore", env });
  await once(driver, "spawn");
  const exited = once(driver, "exit");
  async function send(method, path, body) {
    const init = { method, body: method === "POST" ? JSON.stringify(body) : undefined };
    const { value } = await (await fetch(`http://127.0.0.1:${port}${path}`, init)).json();
    if (value?.error) throw new Error(`${method} ${path}: ${value.error}: ${value.message}`);
    return value;
  }
  await vi.waitFor(() => send("GET", "/status"), { timeout: 30_000 });
  return {
    newContext: () => newContext(send),
    async close() {
      driver.kill();
      await exited;
    },
  };
}
