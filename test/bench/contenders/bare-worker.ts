// The limit: a Durable Object that only parses, inserts and sends. Each frame is one row, with no joined commits.
import { DurableObject } from "cloudflare:workers";

const PAGE_CHARS = 1_048_576;

export class Bare extends DurableObject {
  constructor(ctx, env) {
    super(ctx, env);
    ctx.storage.sql.exec("CREATE TABLE IF NOT EXISTS log (id INTEGER PRIMARY KEY, body TEXT)");
  }

  fetch(request) {
    const { searchParams } = new URL(request.url);
    if (searchParams.has("after")) return this.page(Number(searchParams.get("after")));
    const [client, server] = Object.values(new WebSocketPair());
    this.ctx.acceptWebSocket(server, [searchParams.get("as")]);
    return new Response(null, { status: 101, webSocket: client });
  }

  page(after) {
    let [text, next] = ["", after];
    for (const [id, body] of this.ctx.storage.sql.exec("SELECT id, body FROM log WHERE id > ?", after).raw()) {
      text += `,${body}`;
      next = id;
      if (text.length > PAGE_CHARS) break;
    }
    return new Response(`[${text.slice(1)}]`, { headers: { next, "content-encoding": "identity" } });
  }

  webSocketMessage(socket, frame) {
    const { length } = JSON.parse(frame);
    this.ctx.storage.sql.exec("INSERT INTO log (body) VALUES (?)", frame);
    for (const reader of this.ctx.getWebSockets("reader")) reader.send(frame);
    socket.send(`${length}`);
  }

  webSocketClose(socket) {
    socket.close(1000);
  }
}

export default { fetch: (request, env) => env.BARE.getByName(new URL(request.url).pathname).fetch(request) };
