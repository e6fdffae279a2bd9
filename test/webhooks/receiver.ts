import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";

export const newSecret = () => `whsec_${randomBytes(32).toString("base64")}`;

/** A receiver on loopback. It keeps each request with what the Standard Webhooks library made of it. */
export async function startReceiver(secret) {
  const paths = new Map();
  const server = createServer(async (request, response) => {
    const { requests, answer } = paths.get(request.url.slice(1));
    const received = { headers: request.headers, body: await text(request), at: Date.now() };
    try {
      received.event = new Webhook(secret).verify(received.body, received.headers);
    } catch (error) {
      received.refusal = error;
    }
    const [status = 204, headers] = [await answer(received, requests.push(received), response)].flat();
    response.writeHead(status, headers).end();
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    /** Gives the list of a path's requests. `answer` gets each and its number, and gives a status, or one with headers. */
    on(path, answer = () => 204) {
      paths.set(path, { requests: [], answer });
      return paths.get(path).requests;
    },
    close() {
      server.closeAllConnections();
      server.close();
    },
  };
}
