// The shipped Worker, with a topic pattern for each layout, and objects that can be counted and made to fail.

import { createWorker, TidelogRelay as Relay, TidelogTopic as Topic } from "../../worker/entry.ts";

/** The sends to each socket that a topic's own object holds, and the calls that reach each relay. */
const sends = new WeakMap();
const { send } = WebSocket.prototype;
WebSocket.prototype.send = function (frame) {
  sends.set(this, (sends.get(this) ?? 0) + 1);
  return send.call(this, frame);
};

const probed = (Base) =>
  class extends Base {
    calls = 0;
    read = 0;
    faults = { refuse: 0, hang: 0 };

    async exchange(dispatch) {
      this.calls++;
      if (dispatch.revocations && this.faults.isDeaf) throw new Error("The test refused these revocations");
      if (dispatch.news.pages && this.faults.refuse-- > 0) throw new Error("The test refused this page");
      if (dispatch.news.pages && this.faults.hang-- > 0) await scheduler.wait(60_000);
      return super.exchange(dispatch);
    }

    async probe({ crash, ...faults }) {
      if (crash) this.ctx.abort("The test crashed this object");
      Object.assign(this.faults, faults);
      const sockets = this.ctx.getWebSockets().filter((socket) => socket.readyState === WebSocket.OPEN);
      const { sql } = this.ctx.storage;
      const tables = sql.exec("SELECT name FROM sqlite_master WHERE substr(name, 1, 1) != '_'").toArray().length;
      const written = sql.exec("SELECT total_changes() AS n").one().n;
      const sent = sockets.reduce((sum, socket) => sum + (sends.get(socket) ?? 0), 0);
      return {
        sockets: sockets.length,
        sent,
        calls: this.calls,
        read: this.read,
        faults: this.faults,
        tables,
        written,
      };
    }
  };

export class TidelogTopic extends probed(Topic) {
  #resumed = Promise.withResolvers();

  async call(op, ...rest) {
    if (op === this.faults.op) return { error: { code: "unavailable", detail: "The test refused this call" } };
    if (op === this.faults.held) await this.#resumed.promise;
    const answer = await super.call(op, ...rest);
    if (op === "read") this.read += answer.result?.pages[0]?.body.length ?? 0;
    return answer;
  }

  probe(wish) {
    if (wish.held === "") this.#resumed.resolve();
    return super.probe(wish);
  }
}
export class TidelogRelay extends probed(Relay) {}

const worker = createWorker({
  topics: { "relayed/*": { socketsPerObject: 1 }, "partitioned/*": { partitions: 8 }, "echo/*": { partitions: 8 } },
  consumers: [
    {
      topic: "echo/*",
      group: "echo",
      types: "n",
      handler: ({ data, key }, context) => context.publish("echoed", data, { key }),
    },
  ],
});

export default {
  async fetch(request, env, ctx) {
    if (new URL(request.url).pathname !== "/probe") return worker.fetch(request, env, ctx);
    const { name, binding, ...wish } = await request.json();
    const answer = env[binding].getByName(name).probe(wish);
    return Response.json(wish.crash ? await answer.catch(() => ({})) : await answer);
  },
};
