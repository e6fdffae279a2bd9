import { once } from "node:events";
import { connect, createServer } from "node:net";

/**
 * A TCP proxy on loopback in front of `target` (a URL), with the faults of a bad network. A direction is `"up"`, from
 * the client, or `"down"`; without one, a fault takes both. Faults hit the connections that are open at the time.
 */
export async function startProxy(target) {
  const pairs = new Set();
  /** The first line of each HTTP request that came, upgrades included. */
  const requests = [];
  let refusing = false;
  let refusingSockets = false;
  let refused = 0;
  let bytes = 0;
  let trap = null;

  function join(client) {
    if (refusing) {
      refused++;
      return client.destroy();
    }
    const server = connect(Number(new URL(target).port), "127.0.0.1");
    const pair = { up: client, down: server, swallows: new Set(), isSocket: false };
    pair.cut = () => {
      pairs.delete(pair);
      client.destroy();
      server.destroy();
    };
    pairs.add(pair);
    for (const [direction, from, to] of [
      ["up", client, server],
      ["down", server, client],
    ]) {
      from.setNoDelay(true);
      from.on("data", (chunk) => pass(pair, direction, chunk) && to.write(chunk));
      from.on("error", () => {});
      // Where packets vanish, so does the news that one side has closed.
      from.on("close", () => {
        if (!pair.swallows.has(direction)) to.end();
        if (to.destroyed) pairs.delete(pair);
      });
    }
  }

  function pass(pair, direction, chunk) {
    bytes += chunk.length;
    const line = direction === "up" && /^[A-Z]+ \/\S*/.exec(chunk.toString("latin1", 0, 4096))?.[0];
    if (line && !pair.isSocket) {
      requests.push(line);
      pair.isSocket = line.endsWith("/socket");
      if (pair.isSocket && refusingSockets) return pair.cut();
    }
    if (trap?.direction === direction && chunk.includes(trap.text)) {
      trap.sprung();
      trap = null;
      return pair.cut();
    }
    return !pair.swallows.has(direction);
  }

  const listener = createServer(join).listen(0, "127.0.0.1");
  await once(listener, "listening");
  const directions = (direction) => (direction ? [direction] : ["up", "down"]);

  function cut() {
    for (const pair of pairs) pair.cut();
  }

  async function close() {
    listener.close();
    cut();
  }

  return {
    url: `http://127.0.0.1:${listener.address().port}`,
    requests,
    /** What has come from both sides, headers included. */
    get bytes() {
      return bytes;
    },
    /** Connections that were turned away. */
    get refused() {
      return refused;
    },
    /** WebSockets whose client has not closed them. */
    get sockets() {
      return [...pairs].filter((pair) => pair.isSocket && !pair.up.destroyed).length;
    },
    /** Drops every connection. */
    cut,
    /** Cuts the connection in place of passing on the next chunk from the server that holds `text`. Resolves then. */
    cutAt: (text) =>
      new Promise((sprung) => {
        trap = { direction: "down", text, sprung };
      }),
    /** Drops every connection and turns new ones away, until `restore`. */
    refuse() {
      refusing = true;
      cut();
    },
    /** Lets HTTP through but no WebSocket, as some company networks do, until `restore`. */
    refuseSockets() {
      refusingSockets = true;
      for (const pair of pairs) if (pair.isSocket) pair.cut();
    },
    /** Holds traffic back, until `restore` lets it go on. */
    stall(direction) {
      for (const pair of pairs) for (const one of directions(direction)) pair[one].pause();
    },
    /** Has traffic vanish for good, with no close. New connections work. Returns what cuts the ones that it hit. */
    swallow(direction) {
      const hit = [...pairs];
      for (const pair of hit) for (const one of directions(direction)) pair.swallows.add(one);
      return () => {
        for (const pair of hit) pair.cut();
      };
    },
    restore() {
      refusing = refusingSockets = false;
      for (const pair of pairs) for (const one of directions()) pair[one].resume();
    },
    close,
    [Symbol.asyncDispose]: close,
  };
}
