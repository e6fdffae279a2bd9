import { expect } from "vitest";
import { SUBPROTOCOL, TOKEN_SUBPROTOCOL } from "../../src/protocol/frames.ts";
import { topicPath } from "../../src/protocol/names.ts";

let topics = 0;

/** A topic name that no other test in this file has. */
export const freshTopic = (prefix = "topic") => `${prefix}-${++topics}`;

/** One topic over plain HTTP and raw frames, as a client in another language would use it. */
export function httpTopic(server, name = freshTopic(), token = undefined) {
  const url = server.url + topicPath(name);

  async function request(method, path = "", body = undefined, headers = {}) {
    const isRaw = body === undefined || typeof body === "string" || body instanceof Uint8Array;
    const response = await fetch(url + path, {
      method,
      body: isRaw ? body : JSON.stringify(body),
      headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
    });
    const text = await response.text();
    return { status: response.status, headers: response.headers, text, body: text ? JSON.parse(text) : undefined };
  }

  async function ok(method, path, body, headers) {
    const answer = await request(method, path, body, headers);
    expect(answer.status, answer.text).toBeLessThan(300);
    return answer.body;
  }

  const read = (query = {}) => ok("GET", `/events?${new URLSearchParams(query)}`);

  return {
    name,
    url,
    request,
    ok,
    read,
    publish: async (events) => (await ok("POST", "/events", events)).offsets,
    configure: (settings) => ok("PUT", "", settings),
    info: () => ok("GET"),
    async readAll(query = {}) {
      let page = await read(query);
      const events = [...page.events];
      while (!page.upToDate) {
        page = await read({ ...query, after: page.next });
        events.push(...page.events);
      }
      return events;
    },
    socket: (options) => openSocket(url, token, options),
  };
}

/** A raw socket that keeps every frame. It answers probes unless `credit` is false. */
async function openSocket(url, token, { credit = true } = {}) {
  const offered = token ? [SUBPROTOCOL, TOKEN_SUBPROTOCOL + Buffer.from(token).toString("base64url")] : [SUBPROTOCOL];
  const socket = new WebSocket(`${url.replace("http", "ws")}/socket`, offered);
  const frames = [];
  const replies = new Map();
  const send = (frame, lines = []) =>
    socket.send([frame, ...lines].map((line) => (typeof line === "string" ? line : JSON.stringify(line))).join("\n"));
  const closed = new Promise((resolve) => socket.addEventListener("close", resolve));
  const greeted = new Promise((resolve) => socket.addEventListener("message", resolve));
  socket.addEventListener("message", ({ data }) => {
    const frame = data === "pong" ? { op: "pong" } : JSON.parse(data);
    frames.push(frame);
    if (frame.op === "probe" && credit) send({ op: "credit", nonce: frame.nonce });
    if (frame.op === "reply") replies.get(frame.ref)?.(frame);
  });
  await Promise.race([greeted, closed]);
  return {
    socket,
    frames,
    closed,
    send,
    /** Resolves with the reply frame, or with the last frame if the socket closes first. */
    call(frame, lines) {
      const ref = replies.size + 1;
      const reply = new Promise((resolve) => replies.set(ref, resolve));
      send({ ...frame, ref }, lines);
      return Promise.race([reply, closed.then(() => frames.at(-1))]);
    },
    of: (op) => frames.filter((frame) => frame.op === op),
    events: () => frames.flatMap((frame) => (frame.op === "page" ? frame.events : [])),
    close: () => socket.close(),
    [Symbol.dispose]: () => socket.close(),
  };
}
