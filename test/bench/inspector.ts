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
  return { send, close: () => socket.close() };
}
