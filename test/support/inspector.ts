import { once } from "node:events";
import WebSocket from "ws";

/** Speaks the DevTools protocol to the Worker's isolate, which holds its objects too. Start it with `inspectorPort: 0`. */
export async function inspect(server) {
  const { host } = await server.miniflare.getInspectorURL();
  const targets = await (await fetch(`http://${host}/json`)).json();
  const socket = new WebSocket(targets.find(({ id }) => id.endsWith("tidelog")).webSocketDebuggerUrl);
  const waiting = new Map();
  socket.on("message", (text) => {
    const { id, result, error } = JSON.parse(text);
    if (error) waiting.get(id)?.reject(new Error(error.message));
    else waiting.get(id)?.resolve(result);
  });
  await once(socket, "open");
  function send(method, params) {
    const id = waiting.size + 1;
    waiting.set(id, Promise.withResolvers());
    socket.send(JSON.stringify({ id, method, params }));
    return waiting.get(id).promise;
  }
  /** workerd runs the collection only after a request, so an idle server is sent some. */
  async function collectGarbage() {
    let isDone = false;
    const collected = send("HeapProfiler.collectGarbage").finally(() => {
      isDone = true;
    });
    while (!isDone) await Promise.race([collected, fetch(`${server.url}/health`).then((answer) => answer.text())]);
    await collected;
  }
  return {
    /** V8's heap and the buffers that it holds, in MB. */
    async heap({ collect }) {
      if (collect) await collectGarbage();
      const { usedSize, backingStorageSize } = await send("Runtime.getHeapUsage");
      return (usedSize + backingStorageSize) / 1e6;
    },
    [Symbol.dispose]: () => socket.close(),
  };
}
