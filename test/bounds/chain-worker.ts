// A Worker that is not Tidelog, to try the meter on. It passes a request along a list of objects.
import { DurableObject } from "cloudflare:workers";
import { meterObject, meterWorker } from "../support/meter/wrap.ts";

async function pass({ TIDELOG_TOPICS: namespace }, { path: [name, ...path], times = 1, ...rest }) {
  for (let n = 0; name && n < times; n++) {
    const stub = namespace.getByName(name);
    const order = { ...rest, path, times: rest.timesThere };
    if (rest.byFetch) await stub.fetch("http://object/", { method: "POST", body: JSON.stringify(order) });
    else await stub.take(order);
  }
}

class Link extends DurableObject {
  async take(order) {
    if (order.later) {
      this.ctx.storage.kv.put("order", { ...order, later: false });
      await this.ctx.storage.setAlarm(Date.now() + 1);
    } else if (order.rows) {
      const { sql } = this.ctx.storage;
      sql.exec("CREATE TABLE t (body TEXT)");
      for (const row of order.rows) sql.exec("INSERT INTO t VALUES (?)", row);
      Array.from(sql.exec("SELECT body FROM t"));
    } else if (order.keep) this.kept = Array.from({ length: order.keep / 8 }, Math.random);
    else if (order.timer) setTimeout(() => clearTimeout(setTimeout(() => {}, 60_000)), order.timer);
    else await pass(this.env, order);
  }

  async fetch(request) {
    await this.take(await request.json());
    return new Response();
  }

  alarm() {
    return this.take(this.ctx.storage.kv.get("order"));
  }
}

export const TidelogTopic = meterObject(Link);

export default meterWorker({
  async fetch(request, env) {
    if (request.method === "GET") return new Response();
    const outcome = await pass(env, await request.json()).catch((error) => error.message);
    return new Response(outcome ?? "done");
  },
});
